"""Time the three polynomial root finders on one batch, against a loop over `numpy.roots`.

    python experiments/polynomial_roots.py [--batch 2048] [--degrees 6 24]

The coefficients are real and Gaussian. The time of `rgjax.roots.find` includes its error bounds.
"""

import argparse
import functools
import timeit

import jax
import numpy as np

import rgjax


def solve(coefficients: np.ndarray, method: str) -> rgjax.roots.PolynomialRoots:
    return jax.block_until_ready(rgjax.roots.find(coefficients, method=method, throw=False))


def with_numpy(coefficients: np.ndarray) -> list[np.ndarray]:
    return [np.roots(row) for row in coefficients]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--batch", type=int, default=2048)
    parser.add_argument("--degrees", type=int, nargs="+", default=[6, 24])
    options = parser.parse_args()
    print("degree  method        ok   worst bound   µs each   speed against numpy.roots")
    for degree in options.degrees:
        coefficients = np.random.default_rng(0).normal(size=(options.batch, degree + 1))
        baseline = min(timeit.repeat(functools.partial(with_numpy, coefficients), number=1))
        for method in ("aberth", "laguerre", "secular"):
            found = solve(coefficients, method)
            seconds = min(timeit.repeat(functools.partial(solve, coefficients, method), number=1))
            bound = np.nanmax(found.error / np.abs(found.roots))
            print(
                f"{degree:6}  {method:8}{np.mean(found.ok):8.1%}{bound:14.0e}"
                f"{1e6 * seconds / options.batch:10.1f}{baseline / seconds:8.1f}"
            )


if __name__ == "__main__":
    main()
