"""Plot the classical four-point block against its small-x series.

    python experiments/block_series.py [--eta 1.3 0.8 1.1] [--m1 3] [--m2 2] [--out FILE]

The series is the large-c limit of the Virasoro block, from its Gram matrices at levels 1 and 2 in
exact fractions. If both agree, cutting it after xⁿ leaves a remainder that falls as xⁿ⁺¹.
"""

import argparse
from fractions import Fraction
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import rgjax

# b², so large that the corrections to the limit are far below rounding.
LARGE = Fraction(10**30)
LABELS = ("log x", "up to x", "up to x²")


def series(eta: list[float], m1: int, m2: int) -> list[float]:
    """The coefficients of log x, x and x² in log F / b²."""
    e1, e2, e3 = map(Fraction, eta)
    momenta = e1, e2, e3, e1 + e2 + e3 + m1 + m2, e1 + e2 + m1
    d1, d2, d3, d4, d = (LARGE * p * (p - 1) for p in momenta)
    if momenta[-1] in (1, Fraction(3, 2)):
        raise SystemExit("the Gram matrices are singular for this η₁ + η₂ + m1")
    c = 1 - 6 * (LARGE - 2 + 1 / LARGE)
    # A primary field between a primary state and L₋₁² or L₋₂ on the intermediate one.
    left, right = (
        np.array([(d + inner - outer) * (d + inner - outer + 1), d + 2 * inner - outer])
        for inner, outer in ((d3, d4), (d2, d1))
    )
    g11, g12, g22 = 4 * d * (2 * d + 1), 6 * d, 4 * d + c / 2
    first = (d + d2 - d1) * (d + d3 - d4) / (2 * d)
    second = left @ np.array([[g22, -g12], [-g12, g11]]) @ right / (g11 * g22 - g12**2)
    return [float(term / LARGE) for term in (d - d1 - d2, first, second - first**2 / 2)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--eta", type=float, nargs=3, default=[1.3, 0.8, 1.1])
    parser.add_argument("--m1", type=int, default=3)
    parser.add_argument("--m2", type=int, default=2)
    parser.add_argument("--out", type=Path, default=Path("results/block-series.png"))
    parser.add_argument("--overwrite", action="store_true")
    options = parser.parse_args()
    if options.out.exists() and not options.overwrite:
        parser.error(f"{options.out} exists; pass --overwrite, or another --out")

    x = np.concatenate([np.geomspace(1e-3, 0.1, 40, endpoint=False), np.linspace(0.1, 0.99, 90)])
    try:
        block = np.asarray(rgjax.classical_block(options.eta, options.m1, options.m2, x).value)
    except rgjax.InputError as error:
        parser.error(str(error))
    coefficients = np.array(series(options.eta, options.m1, options.m2))
    partial_sums = np.cumsum(coefficients[:, None] * [np.log(x), x, x**2], axis=0)

    figure = Figure(figsize=(9, 3.8), dpi=90, layout="constrained")
    figure.suptitle(f"η = {tuple(options.eta)}, M₁ = {options.m1}, M₂ = {options.m2}")
    left, right = figure.subplots(1, 2)
    left.plot(x, block - partial_sums[0], "k", label="saddle point")
    for order, (label, partial) in enumerate(zip(LABELS, partial_sums, strict=True)):
        remainder = np.abs(block - partial)
        power = np.polyfit(np.log(x[:10]), np.log(remainder[:10]), 1)[0]
        print(f"{label:9} coefficient {coefficients[order]:16.10g}, remainder ~ x^{power:.3f}")
        right.loglog(x, remainder, f"C{order}", label=f"{label}: slope {power:.2f}")
        if order:
            left.plot(x, partial - partial_sums[0], f"C{order}--", label=f"series {label}")
    left.set(xlabel="cross-ratio x", ylabel="f − (δ − δ₁ − δ₂) log x")
    right.set(xlabel="cross-ratio x", ylabel="|f − series|")
    left.legend(frameon=False)
    right.legend(frameon=False)
    options.out.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out)
    print(f"wrote {options.out}")


if __name__ == "__main__":
    main()
