"""Large systems against their bulk limits: Gaudin's arc, and BCS theory on a square lattice.

python -m experiments.large_systems [--out FIGURE.png]
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import rgjax

SIZE = 512
COUPLINGS = (1.2, 1.5, 2.0)
SIDES = (4, 8, 12, 16, 20)
HUBBARD_U = 4.0


def onto_arc(points: np.ndarray, g: float) -> np.ndarray:
    """The nearest points of the half-filled picket fence's arc, for a band from −1 to 1.

    Gaudin's arc is where the potential of the roots' continuum vanishes, between the ends ±iΔ.
    It clears the band for g > 1.13.
    """
    gap = 1 / np.sinh(1 / g)
    z, weights = np.polynomial.legendre.leggauss(2000)
    on_band = np.hypot(z, gap)
    for _ in range(20):
        x = points[:, None]
        root = np.sqrt(x**2 + gap**2)
        ratio = (gap**2 + x * z + root * on_band) / (gap * (z - x))
        potential = np.log(np.abs(ratio)) @ weights / 2 - root[:, 0].real / g
        points = points - potential / ((root / (on_band * (z - x))) @ weights / 2)
    return points


def draw_arcs(ax: Axes) -> None:
    solution = rgjax.solve(rgjax.presets.picket_fence(SIZE), COUPLINGS, SIZE // 2, rapidities=True)
    for g, rapidities in zip(COUPLINGS, np.asarray(solution.rapidities), strict=True):
        roots = rapidities / SIZE - 1
        roots = roots[np.argsort(np.angle(-roots))]
        arc, end = onto_arc(roots, g), 1j / np.sinh(1 / g)
        print(f"g = {g}: every root is within {np.abs(arc - roots).max():.1e} L of Gaudin's arc")
        arc = np.concatenate([[end], arc, [-end]])
        ax.plot(roots.real, roots.imag, ".", markersize=5, label=f"g = {g}")
        ax.plot(arc.real, arc.imag, color="black", linewidth=0.6)
    ax.plot([], [], color="black", linewidth=0.6, label="Gaudin's arc")
    ax.plot([-1, 1], [0, 0], color="grey", linewidth=3, label="levels")
    ax.set(xlabel="Re E/L − 1", ylabel="Im E/L", title=f"Picket fence, L = {SIZE}, half filled")
    ax.legend(frameon=False, loc="upper right")


def draw_lattices(ax: Axes) -> None:
    sites, below = np.array(SIDES) ** 2, []
    for side, count in zip(SIDES, sites, strict=True):
        levels, degeneracy = rgjax.presets.square_lattice(side)
        problem = levels, HUBBARD_U / count, count // 2
        energy, mean_field = (
            float(solver(*problem, degeneracy=degeneracy).energy) / count
            for solver in (rgjax.solve, rgjax.bcs)
        )
        below.append(energy - mean_field)
        print(f"{side} × {side}: energy per site {energy:.9f}, BCS {mean_field:.9f}")
    ax.plot(1 / sites, below, "o-")
    ax.axhline(0, color="black", linewidth=0.6)
    ax.set(
        xlabel="1/sites",
        ylabel="(E − E_BCS)/sites",
        xlim=(0, None),
        title=f"Square lattice, half filled, g = {HUBBARD_U:g}/sites",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("large-systems.png"))
    out = parser.parse_args().out
    if out.exists():
        parser.error(f"{out} exists; remove it or give another --out")
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    draw_arcs(left)
    draw_lattices(right)
    figure.savefig(out, dpi=90)


if __name__ == "__main__":
    main()
