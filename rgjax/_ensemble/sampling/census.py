"""The production run: population annealing down the ladder, corrected with exact energies.

It yields a weighted list of states, whose sum over any f estimates Σ_s f(E_s) without bias:

    Σ_known f(E) + Σ_walkers ω f(S) + Σ_chosen (ω/π) [f(E) − f(S)].

The states that the pilot solved are summed. The walkers stand for all others, with their surrogate
energy S. Each is chosen with the chance π to be solved, which takes out the surrogate's error. A
walker's ω is the inverse of its label's expected visits on all rungs together, as in multiple
importance sampling.

The population is split into islands, which resample among themselves only. Each island's estimate
is unbiased however poorly its walkers mix, so the scatter between islands gives the errors.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rgjax._ensemble.multiplets import Spins
from rgjax._ensemble.sampling import jumps
from rgjax._ensemble.sampling.ladder import CoolingLadder, resampled
from rgjax._ensemble.sampling.solved import KnownStates
from rgjax._ensemble.sampling.walkers import Walkers

ISLANDS = 64
_LEAST_NEARNESS = 0.01  # that of a walker ten residuals from a jump
_MOST_ON_AN_ISLAND, _MOST_IN_A_BLOCK = 1024, 8192


class WeightedStates(NamedTuple):
    """Labels that each stand for exp(log_weight) states, or take so many away if `sign` is −1.

    Attributes:
        islands: [n] in rising order.
    """

    energy: np.ndarray
    spins: Spins
    log_weight: np.ndarray
    islands: np.ndarray
    sign: int = 1


class CensusPlan(NamedTuple):
    """The effort of a run.

    Attributes:
        snapshots: [rungs] how often the walkers are recorded.
        walkers: On one island.
        in_a_block: The islands that one thread moves together.
        solves: [rungs] for each block.
        jumps: The rising energies at which the summed function jumps, such as the edges of bins.
    """

    snapshots: np.ndarray
    walkers: int
    in_a_block: int
    blocks: int
    solves: np.ndarray
    jumps: np.ndarray = np.zeros(0)


def plan(snapshots: np.ndarray, samples: int) -> CensusPlan:
    """Eight walkers for each exact solve. Beyond the largest islands, each is run several times."""
    walkers = int(np.clip(samples // 8, 32, _MOST_ON_AN_ISLAND))
    in_a_block = min(1 << (_MOST_IN_A_BLOCK // walkers).bit_length() - 1, ISLANDS // 2)
    blocks = ISLANDS // in_a_block * max(round(samples / 8 / _MOST_ON_AN_ISLAND), 1)
    return CensusPlan(
        snapshots, walkers, in_a_block, blocks, samples / blocks * snapshots / snapshots.sum()
    )


class Chosen(NamedTuple):
    """Walkers that are to be solved, with the weights ω/π.

    Attributes:
        nearness: [n] from `jumps.nearness`.
    """

    states: WeightedStates
    labels: np.ndarray
    nearness: np.ndarray


class Visits(NamedTuple):
    """What a block of islands found on one rung.

    Attributes:
        unknown: The walkers on states that the pilot did not solve.
        known: The others, with their exact energies. They serve only as a check.
        places: Where each of those is among the known states.
        chosen: From among the unknown.
    """

    unknown: WeightedStates
    known: WeightedStates
    places: np.ndarray
    chosen: Chosen


def log_stands_for(
    ladder: CoolingLadder, effort: CensusPlan, logs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From `CoolingLadder.log_weights`: log ω, and each rung's share [rungs, n] of the visits."""
    visits = effort.snapshots * effort.walkers * effort.in_a_block * effort.blocks
    logs = logs + (np.log(visits) - [x.log_sum for x in ladder.rungs])[:, None]
    top = logs.max(axis=0)
    shares = np.exp(logs - top)
    total = shares.sum(axis=0)
    return -top - np.log(total), shares / total


def anneal(
    ladder: CoolingLadder,
    solved: KnownStates,
    effort: CensusPlan,
    block: int,
    seed: np.random.SeedSequence,
) -> Iterator[Visits]:
    """Cool one block of islands, and yield its records rung by rung."""
    random = np.random.default_rng(seed)
    features, multiplets = ladder.features, ladder.features.grain.multiplets
    count, size = effort.in_a_block, effort.walkers
    islands = (block * count + np.arange(count)) % ISLANDS
    labels = ladder.start.draw(count * size, random)
    change = ladder.log_weights(labels)[0][0] - ladder.start.log_weight(labels)
    log_sums = np.full(count, ladder.start.log_sum)
    for index, rung in enumerate(ladder.rungs):
        # Every snapshot of the last rung is a candidate for the next.
        change = change.reshape(count, -1)
        top = change.max(axis=1)
        log_sums += top + np.log(np.exp(change - top[:, None]).mean(axis=1))
        rows = resampled(change, size, random) + change.shape[1] * np.arange(count)[:, None]
        walkers, snapshots = Walkers(features, rung, labels[..., rows.ravel()]), []
        for _ in range(effort.snapshots[index]):
            walkers.walk(rung.steps, random)
            logs, energies = ladder.log_weights(walkers.labels)
            log_weight, shares = log_stands_for(ladder, effort, logs)
            following = logs[min(index + 1, len(logs) - 1)] - logs[index]
            guess = np.einsum("kn,kn->n", shares, energies)
            snapshots.append((walkers.labels.copy(), following, log_weight, guess))
        labels, change, log_weight, guess = (
            _by_island(x, count) for x in zip(*snapshots, strict=True)
        )
        own = np.repeat(np.arange(count), len(guess) // count)
        log_weight += (log_sums - rung.log_sum)[own]
        places, spins = solved.rows(solved.keys(labels)), multiplets.spins(labels[0])
        energy = np.where(places < 0, guess, solved.energy[places])
        everyone = WeightedStates(energy, spins, log_weight, islands[own])
        rows = np.flatnonzero(places < 0)
        unknown = some(everyone, rows)
        near = jumps.nearness(unknown.energy, effort.jumps, rung.surrogate.residual + solved.error)
        chance = jumps.chances(unknown.energy, effort.jumps, near, effort.solves[index])
        picked = random.random(len(rows)) < chance
        log_weight = (unknown.log_weight - np.log(chance))[picked]
        states = some(unknown, picked)._replace(log_weight=log_weight)
        chosen = Chosen(states, labels[..., rows[picked]], near[picked])
        yield Visits(unknown, some(everyone, places >= 0), places[places >= 0], chosen)


def some(states: WeightedStates, rows: np.ndarray) -> WeightedStates:
    spins = Spins(*(x[..., rows] for x in states.spins))
    return WeightedStates(
        states.energy[rows], spins, states.log_weight[rows], states.islands[rows], states.sign
    )


def _by_island(snapshots: tuple[np.ndarray, ...], count: int) -> np.ndarray:
    """Join arrays along their last axis, with each island's walkers side by side."""
    parts = [x.reshape(*x.shape[:-1], count, -1) for x in snapshots]
    return np.concatenate(parts, axis=-1).reshape(*snapshots[0].shape[:-1], -1)


def together(parts: Sequence[WeightedStates]) -> WeightedStates:
    energy, spins, log_weight, islands, _ = zip(*parts, strict=True)
    all_spins = Spins(*(np.concatenate(x, axis=-1) for x in zip(*spins, strict=True)))
    return WeightedStates(np.hstack(energy), all_spins, np.hstack(log_weight), np.hstack(islands))


def joined(parts: list[Chosen]) -> Chosen:
    """All as one, in the order of their islands."""
    states, labels, nearness = zip(*parts, strict=True)
    whole = together(states)
    order = np.argsort(whole.islands, kind="stable")
    rest = (np.concatenate(x, axis=-1)[..., order] for x in (labels, nearness))
    return Chosen(some(whole, order), *rest)


def possible_crossings(chosen: Chosen, at: np.ndarray) -> list[WeightedStates]:
    """What each of these walkers would have changed by crossing a jump, on either side of it."""
    if not len(at):
        return []
    # Weights grow exponentially with the energy, so a far walker must not count at all.
    is_near = chosen.nearness > _LEAST_NEARNESS
    states = some(chosen.states, is_near)
    states = states._replace(log_weight=states.log_weight + np.log(chosen.nearness[is_near]))
    return [states, states._replace(energy=jumps.across(states.energy, at))]
