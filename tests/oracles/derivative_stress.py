"""Seeded stress run of first derivatives, against diagonalisation in 700-bit arithmetic.

    python -m tests.oracles.derivative_stress [--problems 300] [--kind KIND] [QUANTITY ...]

Each problem is one of `overlap_stress`, with states drawn at random; or with `--kind cluster`, a
cluster narrower than |g| at a collision. A random mixture of each quantity's entries is
differentiated in all levels and couplings, backward and forward in turn.
Exits with 1 if a derivative misses the accuracy in docs/derivatives.md, or over 1% are flagged.
"""

import argparse
import dataclasses
import functools
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import flint
import jax
import jax.numpy as jnp
import numpy as np
from flint import arb, arb_mat

import rgjax
from tests import exact, labelled_states
from tests.oracles import overlap_stress
from tests.oracles.overlap_stress import Case

TOLERANCE, _MOST_FLAGGED = 1e-6, 0.01
BITS, _STEP = 700, 2.0**-150
_MOST_STATES, _MOST_PAIRS = 40, 5


def _matrix(entries: np.ndarray) -> Any:
    """Each entry is the square root of a multiple of 1/16, with a sign."""
    exactly = (int(np.sign(x)) * arb(round(16 * x * x)).sqrt() / 4 for x in entries.ravel())
    return arb_mat(*entries.shape, list(exactly))


class Sector:
    """The states of so many pairs, as eigenvectors of a random sum of the conserved charges."""

    def __init__(self, case: Case, pairs: int) -> None:
        self.case, self.pairs = case, pairs
        self.labels, products = exact.spin_products(case.degeneracy.tolist(), pairs)
        self.fields = [arb(x) for x in np.random.default_rng(0).normal(size=len(case.levels))]
        self.numbers = [_matrix(np.diag(n)) for n in self.labels.T]
        self.products = {
            (i, j): _matrix(products[i, j]) for i in range(len(self.fields)) for j in range(i)
        }
        self.lowering = list(map(_matrix, exact.lowering_operators(case.degeneracy, pairs)))

    @functools.cache  # noqa: B019
    def _start(self, g: float) -> np.ndarray:
        return labelled_states.eigenvectors(self.case.levels, g, self.pairs, self.case.degeneracy)

    def vector(self, number: int, levels: Sequence[Any], g: Any) -> Any:
        """By Rayleigh's iteration, from the vector that diagonalisation follows to its label."""
        fields, size = self.fields, len(self.labels)
        charge = sum(
            (f * n for f, n in zip(fields, self.numbers, strict=True)), arb_mat(size, size)
        )
        for (i, j), product in self.products.items():
            charge -= g * (fields[i] - fields[j]) / (levels[i] - levels[j]) * product
        near = float(g) if abs(float(g)) > 1e-40 else 0.0
        start = found = arb_mat(size, 1, self._start(near)[:, number].tolist())
        unit = arb_mat(size, size, np.eye(size).ravel().tolist())
        for _ in range(4):
            # A shift just off the eigenvalue keeps the matrix regular.
            shift = dot(found, charge * found) / dot(found, found) + arb(2) ** (100 - BITS)
            found = (charge - shift * unit).mid().solve(found, algorithm="approx")
            found = (found * (dot(found, start).mid().sgn() / dot(found, found).sqrt())).mid()
        if not dot(found, start) > 1 - 1e-6:
            raise ArithmeticError("the iteration has left the labelled state")
        return found


def dot(left: Any, right: Any) -> Any:
    return (left.transpose() * right)[0, 0]


class Check(NamedTuple):
    """A quantity's entries as functions of (levels, g, other g), in units of their accuracy."""

    ours: Callable[[Any, Any, Any], Any]
    expected: Callable[[Sequence[Any], Any, Any], list[Any]]


def checks(case: Case, rng: np.random.Generator) -> dict[str, Check]:
    slots, pairs = case.degeneracy, case.pairs
    sector, above = Sector(case, pairs), Sector(case, pairs + 1)
    one, other, more = (int(rng.integers(len(x.labels))) for x in (sector, sector, above))
    # Most problems at a collision keep the state that collides there.
    one = case.colliding if case.colliding is not None and rng.random() < 0.8 else one
    other = one if rng.random() < 0.4 else other
    own = {"degeneracy": slots, "state": sector.labels[one], "throw": False}
    both = own | {"other_state": sector.labels[other]}
    pairing_unit, slot_pairs = pairs * (slots.sum() - pairs + 1), np.outer(slots, slots)
    lowering = sum(sector.lowering[1:], sector.lowering[0])

    def occupations(x, g, _):
        v = sector.vector(one, x, g)
        return [dot(v, n * v) for n in sector.numbers]

    def our_correlations(x, g, _):
        found = rgjax.correlations(x, g, pairs, **own)
        return jnp.stack([found.pair, found.density / 4]) / slot_pairs

    def correlations(x, g, _):
        v = sector.vector(one, x, g)
        images = [[a * v for a in operators] for operators in (sector.lowering, sector.numbers)]
        places = list(np.ndindex(slot_pairs.shape))
        return [dot(w[i], w[j]) / int(slot_pairs[i, j]) for w in images for i, j in places]

    def our_elements(x, g, other_g):
        found = rgjax.matrix_elements(x, g, pairs, other_g=other_g, **both)
        return jnp.append(found.occupations, found.pairing / pairing_unit)

    def elements(x, g, other_g):
        v, w = sector.vector(one, x, g), sector.vector(other, x, other_g)
        pairing = dot(lowering * v, lowering * w) / int(pairing_unit)
        return [*(dot(v, n * w) for n in sector.numbers), pairing]

    def transfer(x, g, _):
        v, w = sector.vector(one, x, g), above.vector(more, x, g)
        return [dot(v, b * w) for b in above.lowering]

    def susceptibility(x, g, _):
        step = arb(_STEP * smallest_gap(case))
        change = sector.vector(one, x, g + step) - sector.vector(one, x, g)
        return [(dot(change, change) / step**2).log()]

    return {
        "occupations": Check(
            lambda x, g, _: rgjax.solve(x, g, pairs, **own).occupations, occupations
        ),
        "correlations": Check(our_correlations, correlations),
        "overlap": Check(
            lambda x, g, other_g: rgjax.overlap(x, g, pairs, other_g=other_g, **both).value,
            lambda x, g, other_g: [dot(sector.vector(one, x, g), sector.vector(other, x, other_g))],
        ),
        "amplitudes": Check(
            lambda x, g, _: rgjax.amplitudes(x, g, pairs, sector.labels[:16], **own).values,
            lambda x, g, _: sector.vector(one, x, g).entries()[:16],
        ),
        "elements": Check(our_elements, elements),
        "transfer": Check(
            lambda x, g, _: (
                rgjax.pair_transfer(x, g, pairs, other_state=above.labels[more], **own).values
            ),
            transfer,
        ),
        "susceptibility": Check(
            lambda x, g, _: jnp.log(rgjax.fidelity_susceptibility(x, g, pairs, **own).value),
            susceptibility,
        ),
    }


QUANTITIES = (
    "occupations",
    "correlations",
    "overlap",
    "amplitudes",
    "elements",
    "transfer",
    "susceptibility",
)


def smallest_gap(case: Case) -> float:
    return np.diff(np.sort(case.levels)).min()


def judge(case: Case, check: Check, backward: bool, rng: np.random.Generator) -> float:
    """The largest error of a derivative, in the units of the promise; NaN if it is flagged."""
    point, step = np.append(case.levels, [case.g, case.other_g]), arb(_STEP * smallest_gap(case))

    def ours(x: Any) -> Any:
        return jnp.ravel(check.ours(x[:-2], x[-2], x[-1]))

    def expected(place: int | None) -> np.ndarray:
        x = [arb(value) + (step if k == place else 0) for k, value in enumerate(point)]
        return np.array(check.expected(x[:-2], x[-2], x[-1]), object)

    here = expected(None)
    slopes = np.array([(expected(k) - here) / step for k in range(len(point))]).astype(float)
    if backward:
        values, pull_back = jax.vjp(ours, point)
        weights = rng.uniform(-1, 1, len(values))
        error = np.abs(pull_back(weights)[0] - slopes @ weights).max()
    else:
        way = rng.uniform(-1, 1, len(point))
        values, change = jax.jvp(ours, (point,), (way,))
        error = np.abs(change - way @ slopes).max()
    if np.isnan(values).any():
        return np.nan
    return np.inf if np.isnan(error) else error / (abs(slopes).max() + 1 / smallest_gap(case))


def cluster(rng: np.random.Generator) -> Case:
    """Four levels within |g|, near a shape at which two roots of the state 1100 meet the second.

    Such roots hardly move with g, so that no complex g takes them clear of the collision.
    """
    z = np.array([-0.1359, rng.uniform(-3e-3, 3e-3), 0.0112, 0.1448])
    z *= rng.uniform(0.98, 1.02, 4) * 10 ** rng.uniform(-3, 0.5)
    slots, g = np.ones(4, int), -(10 ** rng.uniform(-1, 1))
    colliding = exact.configurations(slots, 2).tolist().index([1, 1, 0, 0])
    other_g = g * rng.choice([1, 1.3])
    return Case(abs(g) * (z + rng.uniform(-1, 1)) / 2, slots, 2, g, other_g, "cluster", colliding)


def draw(rng: np.random.Generator, kind: str | None) -> Case:
    if kind == "cluster":
        return cluster(rng)
    for _ in range(10_000):
        case = overlap_stress.draw(rng, kind)
        sizes = (len(exact.configurations(case.degeneracy, case.pairs + x)) for x in (0, 1))
        if case.pairs <= _MOST_PAIRS and max(sizes) <= _MOST_STATES:
            return case
    raise RuntimeError("no problem is small enough")


@dataclasses.dataclass
class Verdict:
    checked: int = 0
    flagged: int = 0
    wrong: int = 0
    worst: float = 0.0

    @property
    def passed(self) -> bool:
        return not self.wrong and self.flagged <= _MOST_FLAGGED * (self.checked + self.flagged)


def run(
    problems: int, seed: int, quantities: Sequence[str], kind: str | None = None
) -> dict[str, Verdict]:
    verdicts = {name: Verdict() for name in quantities}
    for index in range(problems):
        rng = np.random.default_rng([seed, index])
        case = draw(rng, kind)
        # The package's own `precision` holds a lock, for which its callbacks would wait.
        with flint.ctx.workprec(BITS):
            known = checks(case, rng)
            errors = {
                x: judge(case, known[x], index % 2 == 0, np.random.default_rng(index))
                for x in verdicts
            }
        for (name, error), verdict in zip(errors.items(), verdicts.values(), strict=True):
            verdict.flagged += bool(np.isnan(error))
            verdict.checked += not np.isnan(error)
            verdict.wrong += bool(error > TOLERANCE)
            verdict.worst = float(np.fmax(verdict.worst, error))
            if not error <= TOLERANCE:
                with np.printoptions(precision=17):
                    print(f"problem {index}, {name}: {error:.1e}; {case}", flush=True)
    return verdicts


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("quantities", nargs="*", metavar="QUANTITY", help=", ".join(QUANTITIES))
    parser.add_argument("--problems", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--kind", choices=sorted({*overlap_stress.COUPLINGS, "cluster"}), help="of problem"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.quantities) - set(QUANTITIES):
        parser.error(f"no quantity is called {unknown.pop()}")
    verdicts = run(**vars(arguments) | {"quantities": arguments.quantities or QUANTITIES})
    for name, verdict in verdicts.items():
        print(f"{name}: {verdict}")
    return int(not all(verdict.passed for verdict in verdicts.values()))


if __name__ == "__main__":
    sys.exit(main())
