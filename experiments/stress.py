"""Seeded stress run: whole spectra of awkward problems against exact diagonalisation.

    python -m experiments.stress [--problems 5000] [--seed 0] [--rapidities]

Every seniority-zero state of each problem is solved, so two labels on one state show up as a
missing eigenvalue. Exits with 1 if any result is silently wrong or under 99.9% are `ok`.
"""

import argparse
import sys
from collections import Counter
from typing import NamedTuple

import numpy as np

import rgjax
from tests import exact


class Family(NamedTuple):
    """Problems that share array shapes, and so one compilation."""

    levels: int
    pairs: int
    largest_degeneracy: int
    share: float


FAMILIES = (
    Family(5, 2, 1, 0.15),
    Family(6, 3, 1, 0.15),
    Family(7, 5, 1, 0.10),
    Family(8, 4, 1, 0.05),
    Family(2, 9, 60, 0.12),
    Family(2, 50, 60, 0.03),
    Family(3, 4, 60, 0.20),
    Family(3, 10, 12, 0.08),
    Family(5, 3, 4, 0.12),
)


class Case(NamedTuple):
    kind: str
    levels: np.ndarray
    degeneracy: np.ndarray
    pairs: int
    g: float


class Verdict(NamedTuple):
    states: int
    failures: Counter
    handed_over: int
    faults: list[str]
    energy_error: float
    occupation_error: float


def draw(family: Family, rng: np.random.Generator) -> Case:
    """Levels about one spacing apart, shuffled; |g| log-uniform, half the time near the spacing."""
    kind = rng.choice(["uniform", "random", "clustered", "evenly clustered"])
    gaps = np.ones(family.levels) if kind == "uniform" else rng.exponential(size=family.levels)
    if "clustered" in kind:
        close = rng.random(family.levels) < 0.6
        tiny = 10 ** rng.uniform(-12, -2, size=1 if kind == "evenly clustered" else family.levels)
        gaps = np.where(close, tiny, 1.0 if kind == "evenly clustered" else gaps)
    levels = np.cumsum(gaps)
    # An offset must not round distinct levels into one, or the reference would be another model.
    if rng.random() < 0.25 and gaps.min() > 1e-8:
        levels += rng.choice([-1e6, 1e6])
    degeneracy = np.zeros(family.levels, int)
    while degeneracy.sum() < family.pairs:
        top = rng.choice([family.largest_degeneracy, min(family.largest_degeneracy, 6)])
        degeneracy[:] = rng.integers(1, top + 1, size=1 if rng.random() < 0.3 else family.levels)
    exponent = rng.uniform(-8, 3) if rng.random() < 0.5 else rng.uniform(-2, 1)
    order = rng.permutation(family.levels)
    g = rng.choice([-1, 1]) * 10**exponent
    return Case(str(kind), levels[order], degeneracy[order], family.pairs, float(g))


def _resolved_groups(energies: np.ndarray, norm: float) -> list[np.ndarray]:
    """Runs of eigenvalues too close for float64 eigenvectors to tell apart."""
    return np.split(np.arange(len(energies)), np.flatnonzero(np.diff(energies) > 1e-6 * norm) + 1)


def check(case: Case, rapidities: bool = False) -> Verdict:
    _, levels, degeneracy, pairs, g = case
    states = exact.configurations(list(degeneracy), pairs)
    result = rgjax.sweep(
        np.broadcast_to(levels, states.shape),
        g,
        pairs,
        degeneracy=degeneracy,
        state=states,
        keep=("lambdas", "occupations", *(["rapidities"] if rapidities else [])),
    )
    ok = np.asarray(result.ok)
    energy, occupations, lambdas, bound = (
        np.asarray(x)[ok] for x in (result.energy, result.occupations, result.lambdas, result.error)
    )
    energies, expected_occupations = exact.diagonalise(levels, g, pairs, degeneracy)
    scale = exact.scale(levels, g, pairs, energy, degeneracy)
    norm = exact.scale(levels, g, pairs, 0, degeneracy)

    if ok.all():
        partner = np.argsort(np.argsort(energy))
    else:
        partner = np.abs(energy[:, None] - energies).argmin(axis=1)
    miss = np.abs(energy - energies[partner])
    nearest = np.abs(energy[:, None] - energies).min(axis=1)
    occupation_error = 0.0
    for group in _resolved_groups(energies, norm):
        members = np.isin(partner, group)
        if members.sum() == len(group):
            total = occupations[members].sum(axis=0) - expected_occupations[group].sum(axis=0)
            occupation_error = max(occupation_error, np.abs(total).max() / len(group))

    apart = (np.abs(lambdas[:, None] - lambdas) / (1 + np.abs(lambdas))).max(axis=-1, initial=0)
    apart += np.abs(occupations[:, None] - occupations).max(axis=-1, initial=0)
    checks = {
        "energy": np.all(miss <= 1e-11 * scale),
        # Errors can reorder close eigenvalues, and the reference has rounding errors of its own.
        "error bound": np.all(nearest <= bound + 1e-14 * scale),
        "occupations": occupation_error <= 1e-7,
        "two labels on one state": np.all(apart + np.eye(len(apart)) > 1e-6),
    }
    if len(levels) == 2:
        # H is tridiagonal, so its eigenvalues never cross and each label keeps its rank.
        ranked = energies[np.argsort(np.argsort(states[:, np.argmax(levels)]))]
        checks["label"] = np.all(np.abs(energy - ranked[ok]) <= 1e-11 * scale)
    if rapidities:
        total = np.asarray(result.rapidities)[ok].sum(axis=1)
        checks["rapidities"] = np.all(np.abs(total - energy) <= 1e-8 * scale)
    return Verdict(
        len(states),
        Counter(rgjax.Status(int(code)).name for code in np.asarray(result.status)[~ok]),
        int(np.sum(np.asarray(result.handed_over))),
        [name for name, passed in checks.items() if not passed],
        float(np.max(miss / scale, initial=0)),
        float(occupation_error),
    )


def _summary(name: str, verdicts: list[Verdict]) -> str:
    states = sum(v.states for v in verdicts)
    return (
        f"{name}: {len(verdicts)} problems, {sum(bool(v.failures) for v in verdicts)} with a "
        f"flagged state, {sum(bool(v.faults) for v in verdicts)} silently wrong; {states} states, "
        f"{sum(v.failures.total() for v in verdicts)} flagged, "
        f"{sum(v.handed_over for v in verdicts) / states:.0%} by the rapidity engine; worst errors "
        f"{max(v.energy_error for v in verdicts):.1e} × scale (energy), "
        f"{max(v.occupation_error for v in verdicts):.1e} (occupations)"
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rapidities", action="store_true", help="ask for the rapidities too")
    parser.add_argument("--family", type=int, nargs="*", choices=range(len(FAMILIES)))
    arguments = parser.parse_args()

    everything = []
    for number in arguments.family or range(len(FAMILIES)):
        family, verdicts = FAMILIES[number], []
        rng = np.random.default_rng([arguments.seed, number])
        for _ in range(max(1, round(arguments.problems * family.share))):
            case = draw(family, rng)
            verdicts.append(verdict := check(case, arguments.rapidities))
            if verdict.faults or verdict.failures:
                print(
                    f"  {'WRONG ' + str(verdict.faults) if verdict.faults else 'flagged'} "
                    f"{dict(verdict.failures)} of {verdict.states}: levels={case.levels.tolist()}, "
                    f"g={case.g!r}, pairs={case.pairs}, degeneracy={case.degeneracy.tolist()}"
                )
        name = f"L = {family.levels}, M = {family.pairs}, d ≤ {family.largest_degeneracy}"
        print(_summary(name, verdicts), flush=True)
        everything += verdicts
    print(_summary("total", everything))
    flagged = np.mean([bool(verdict.failures) for verdict in everything])
    return int(flagged > 0.001 or any(verdict.faults for verdict in everything))


if __name__ == "__main__":
    sys.exit(main())
