"""Seeded stress run of the overlaps and matrix elements, by label, against exact diagonalisation.

    python -m tests.oracles.overlap_stress [--problems 300] [--seed 0]

Each problem gives the overlaps between two whole spectra, and the amplitudes, matrix elements and
pair transfers among them. Exits with 1 if any is silently wrong, or under 99.9% are `ok`.
"""

import argparse
import sys
from collections import Counter
from typing import NamedTuple

import numpy as np

from rgjax._overlaps import elements, states
from rgjax._overlaps.precise import Calculator
from rgjax._overlaps.quantities import Quantity
from tests import exact, labelled_states
from tests.oracles import stress

LEAST_SHARE_OK, TOLERANCE = 0.999, 1e-7
FAMILIES = [
    stress.Family(*shape, 1.0)
    for shape in ((5, 2, 1), (6, 3, 1), (7, 5, 1), (2, 5, 60), (3, 4, 12), (4, 3, 4), (9, 2, 1))
]
COUPLINGS = ("any", "any", "equal", "close", "zero", "collision")
_MOST_PAIRS = 400  # of states, for each quantity but the overlap


class Case(NamedTuple):
    levels: np.ndarray
    degeneracy: np.ndarray
    pairs: int
    g: float
    other_g: float
    kind: str
    colliding: int | None = None  # the state whose roots collide at g, by its number


def collision(levels, degeneracy, pairs, state, rng):
    """A coupling at or near which the state's roots meet on a level, by bisection; or None."""

    def signs(g):
        frame = states.frame(2 * levels, pairs + 1)
        roots = states.solve(frame, degeneracy, np.tile(state, (len(g), 1)), g).roots
        gaps = (frame.z[roots.anchor, None] - 2 * levels) / g[:, None, None]
        factors = np.where(roots.present[..., None], gaps + roots.offset[..., None], 1)
        return np.sign(np.prod(factors, axis=1).real)

    grid = rng.choice([-3, 3]) * np.geomspace(1e-2, 1, 6)
    for _ in range(rng.integers(2, 24)):
        table = signs(grid)
        changes = np.flatnonzero((table[1:] * table[:-1] < 0).any(axis=1))
        if not len(changes):
            return None if grid[0] / grid[-1] < 0.5 else grid[3]
        grid = np.linspace(*grid[changes[0] : changes[0] + 2], 6)
    return grid[3]


def draw(rng: np.random.Generator, wanted: str | None = None) -> Case:
    """With couplings of the `wanted` kind, or else of any."""
    while True:
        _, levels, degeneracy, pairs, g, _ = stress.draw(FAMILIES[rng.integers(len(FAMILIES))], rng)
        if len(g) == 1 and pairs < degeneracy.sum():
            break
    kind, g, colliding = wanted or str(rng.choice(COUPLINGS)), g[0], None
    other_g = g * rng.choice([-1, 1, 1]) * 10 ** rng.normal(0, rng.choice([0.3, 3]))
    if kind == "collision":
        labels = exact.configurations(degeneracy, pairs)
        colliding = int(rng.integers(len(labels)))
        g = collision(levels, degeneracy, pairs, labels[colliding], rng)
        if g is None:
            return draw(rng, wanted)
        other_g = rng.choice([g, 1.3 * g, other_g])
    elif kind != "any":
        close = g * (1 + 10 ** rng.uniform(-15, -2))
        other_g = {"equal": g, "close": close, "zero": 0.0}[kind]
    return Case(levels, degeneracy, pairs, g, other_g, kind, colliding)


def judge(case: Case, rng: np.random.Generator) -> tuple[Counter, dict[str, float]]:
    """Counts of the values, and the worst error of each quantity."""
    levels, slots, pairs, g, other_g, *_ = case
    frame = states.frame(2 * levels, pairs + 1)
    labels = exact.configurations(slots, pairs)

    def spectrum(g, pairs):
        found = states.solve(frame, slots, exact.configurations(slots, pairs), g)
        return found, labelled_states.eigenvectors(levels, g, pairs, slots)

    (a, left), (b, right), (more, above) = (
        spectrum(g, pairs),
        spectrum(other_g, pairs),
        spectrum(g, pairs + 1),
    )
    lower = exact.lowering_operators(slots, pairs).sum(axis=0)
    unit = pairs * (slots.sum() - pairs + 1)
    operators = np.array([*map(np.diag, labels.T), lower.T @ lower / unit])
    raising = exact.lowering_operators(slots, pairs + 1).swapaxes(1, 2)
    asked = {
        Quantity.OVERLAP: (a, b, (left.T @ right)[None]),
        Quantity.AMPLITUDE: (states.configurations(frame, slots, labels), a, left[None]),
        Quantity.ELEMENTS: (a, b, left.T @ operators @ right),
        Quantity.TRANSFER: (more, a, above.T @ raising @ left),
    }
    counts, worst, calculator = Counter(), {}, Calculator(frame.z)
    for quantity, (first, second, expected) in asked.items():
        rows, columns = np.indices(expected.shape[1:]).reshape(2, -1)
        if quantity is not Quantity.OVERLAP:
            chosen = rng.permutation(len(rows))[:_MOST_PAIRS]
            rows, columns = rows[chosen], columns[chosen]
        wanted = elements.Pairs(first, second, rows, columns, elements.ALLOWANCE)
        found = elements.listed(calculator, quantity, wanted)
        values, ok = found.values[:, : len(expected)].copy(), found.status == 0
        if quantity is Quantity.ELEMENTS:
            values[:, -1] = found.values[:, -1] / unit
        errors = abs(values - expected[:, rows, columns].T).max(axis=1)[ok]
        counts.update(values=len(rows), flagged=int((~ok).sum()), precise=int(found.precise.sum()))
        counts.update(wrong=int((~(errors <= TOLERANCE)).sum()))
        worst[quantity.name.lower()] = errors.max(initial=0)
        if quantity is Quantity.OVERLAP and ok.all():
            matrix = values.reshape(expected.shape[1:])
            worst["orthogonality"] = abs(matrix.T @ matrix - np.eye(len(matrix))).max()
    return counts, worst


def run(problems: int, seed: int) -> tuple[Counter, dict[str, float]]:
    rng, total, worst = np.random.default_rng(seed), Counter(), {}
    for _ in range(problems):
        case = draw(rng)
        counts, errors = judge(case, rng)
        if counts["wrong"] or counts["flagged"]:
            with np.printoptions(precision=17):
                print(case, dict(counts), errors, flush=True)
        total.update({**counts, case.kind: 1})
        worst = {name: max(errors.get(name, 0), worst.get(name, 0)) for name in worst | errors}
    return total, worst


def passed(total: Counter, worst: dict[str, float]) -> bool:
    enough = total["flagged"] <= (1 - LEAST_SHARE_OK) * total["values"]
    return enough and not total["wrong"] and worst["orthogonality"] <= TOLERANCE


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    total, worst = run(**vars(parser.parse_args()))
    print(", ".join(f"{name}: {count:,}" for name, count in total.items()))
    print("worst:", ", ".join(f"{name} {error:.1e}" for name, error in worst.items()))
    sys.exit(not passed(total, worst))


if __name__ == "__main__":
    main()
