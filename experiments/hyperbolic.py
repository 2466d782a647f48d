"""The p + ip superfluid in two dimensions, where the levels have a constant density.

python -m experiments.hyperbolic phase-diagram [FIGURE]
python -m experiments.hyperbolic transition [FIGURE]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import rgjax


def levels_of(size):
    return (np.arange(size) + 0.5) / size


def lines(size, pairs):
    """g Ω on the Moore–Read and the Read–Green line."""
    return size / (size - pairs + 1), size / (size - 2 * pairs + 2)


def phase_diagram(path="phase-diagram.png", size=96):
    """The lowest level is full in the topological phase, and empty in the trivial one."""
    levels, coupling, numbers = levels_of(size), np.linspace(0.05, 6, 120), np.arange(2, 61, 2)
    found = [rgjax.solve(levels, coupling / size, int(m), model="hyperbolic") for m in numbers]
    figure, ax = plt.subplots(figsize=(6.4, 4.4), layout="constrained")
    lowest = np.array([x.occupations[:, 0] for x in found])
    mesh = ax.pcolormesh(numbers / size, coupling, lowest.T, vmin=0, vmax=1, cmap="Blues")
    figure.colorbar(mesh, label="occupation of the lowest level")
    pairs = np.linspace(1, size / 2, 200)
    ax.plot(numbers / size, size / (size - numbers + 1), "--", c="C1", label="Moore–Read")
    ax.plot(pairs / size, lines(size, pairs)[1], c="C3", label="Read–Green")
    ax.text(0.04, 4.3, "strong pairing\n(trivial)")
    ax.text(0.38, 0.5, "weak pairing\n(topological)", color="white")
    ax.set(xlabel="filling M/Ω", ylabel="coupling g Ω", ylim=(0, 6), title=f"Ω = {size}")
    ax.legend(loc="upper left", frameon=False)
    figure.savefig(path, dpi=90)


def transition(path="read-green.png"):
    coupling, step = np.linspace(1.0, 2.99, 200, retstep=True)
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    for size in (64, 256, 1024):
        found = rgjax.solve(levels_of(size), coupling / size, size // 4, model="hyperbolic")
        energy = np.asarray(found.energy) / size
        left.plot(coupling, energy, label=f"Ω = {size}")
        right.plot(coupling[:-3] + 1.5 * step, np.diff(energy, 3) / step**3)
    for ax, name in ((left, "E/Ω"), (right, "third derivative of E/Ω in g Ω")):
        for x, style, label in zip(
            lines(size, size // 4), ":-", ("Moore–Read", "Read–Green"), strict=True
        ):
            ax.axvline(x, c="0.5", ls=style, lw=0.8, label=label)
        ax.set(xlabel="coupling g Ω", ylabel=name)
    left.legend(frameon=False)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    jobs = {"phase-diagram": phase_diagram, "transition": transition}
    if len(sys.argv) < 2 or sys.argv[1] not in jobs:
        sys.exit(__doc__)
    jobs[sys.argv[1]](*sys.argv[2:])
