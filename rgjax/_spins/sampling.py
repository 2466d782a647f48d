"""Central-spin dynamics from a sample of the eigenstates, for baths too large to sum.

The outer sum of `sums` is sampled: uniformly at infinite temperature, and for a given bath by
Metropolis chains on the squared amplitudes (Faribault and Schuricht, arXiv:1306.2541). There a
term x_a O_ab y_b is shared between its two ends as x_a² to y_b², which keeps the estimate bounded.

The inner sum is short, since one spin connects a state to few others. It takes every label that
differs by a flip of the centre, and a random share of those one move from the best two. The sum of
all |O_ab|² is known, so the weight beyond these is measured, and widens the error bars.
"""

from typing import NamedTuple

import jax
import numpy as np

from rgjax._dynamics.phases import single_sum
from rgjax._overlaps import elements
from rgjax._overlaps.elements import Pairs
from rgjax._overlaps.quantities import Quantity
from rgjax._overlaps.states import States
from rgjax._runtime.reports import Report
from rgjax._spins.sectors import Charged, Dynamics, Eigenstates, SpinModel
from rgjax._status import Status

CHAINS = 32
# The share of the other labels that is drawn is this multiple of the share of the weight that is
# still to be found.
_EFFORT, _FEWEST_OTHERS = 3.0, 16
_ALLOWANCE = 1e-6
_SWEEPS = 6
# The chains count as settled if the mean squared t-statistic of their charges is below this.
_SETTLED = 2.5


class _Chains(NamedTuple):
    """The state at which each Metropolis chain stands, with its sector, sign and amplitude."""

    states: States
    slots: np.ndarray
    down: np.ndarray
    sign: np.ndarray
    amplitude: np.ndarray


class _ChainSums(NamedTuple):
    """Each chain's sum at [T + 1] times, with t = 0 first.

    `found` is the part of Σ |O_ab|² that the sum has met, and `whole` is the exact total.
    """

    values: np.ndarray
    found: np.ndarray
    whole: np.ndarray


def _moves(label: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Every label that is one move of a pair away."""
    source, target = np.nonzero((label[:, None] > 0) & (label < slots))
    unit = np.eye(len(label), dtype=label.dtype)
    return (label - unit[source] + unit[target])[source != target]


def _nearest(label: np.ndarray, slots: np.ndarray, change: int) -> np.ndarray:
    if change:
        labels = label + change * np.eye(len(label), dtype=label.dtype)
        return labels[np.all((labels >= 0) & (labels <= slots), axis=1)]
    moved = _moves(label, slots)
    return np.vstack([label, moved[moved[:, 0] != label[0]]])


class _Sampler:
    def __init__(self, model: SpinModel, times: np.ndarray, seed: int) -> None:
        self._model, self._times = model, np.append(0, times)
        self._rng, self._solver = np.random.default_rng(seed), Eigenstates(model, 10**6)
        self._size = len(model.z)
        self._energy_allowance = _ALLOWANCE / max(abs(times).max(), 1e-100)

    def _labels(self, states: States) -> np.ndarray:
        return states.label[:, : self._size].astype(int)

    def _sectors(self) -> tuple[np.ndarray, np.ndarray]:
        groups = self._model.groups
        choices = [self._rng.choice(len(x.slots), CHAINS, p=x.chances) for x in groups]
        slots, down, _ = zip(*map(self._model.sector, np.transpose(choices)), strict=True)
        return np.array(slots), np.array(down)

    def thermal(self) -> _Chains:
        slots, down = self._sectors()
        labels = self._rng.integers(slots + 1)
        sign = np.where(2 * labels.sum(axis=1) > slots.sum(axis=1), -1, 1)
        labels = np.where(sign[:, None] < 0, slots - labels, labels)
        return _Chains(self._solver.states(slots, labels, sign), slots, down, sign, np.ones(CHAINS))

    def _amplitudes(self, states: States, down: np.ndarray) -> np.ndarray:
        """A state that fails counts as missing."""
        on = down.copy()
        on[:, 0] = states.label.sum(axis=1) - down.sum(axis=1)
        return np.nan_to_num(self._solver.amplitudes(states, on, _ALLOWANCE**2).values[:, 0])

    def started(self, centre: int) -> _Chains:
        slots, down = self._sectors()
        states = self._solver.states(slots, down + centre * np.eye(1, self._size, dtype=int), 1)
        return _Chains(states, slots, down, np.ones(CHAINS, int), self._amplitudes(states, down))

    def stepped(self, current: _Chains) -> _Chains:
        """A Metropolis step. It favours moves between close levels, which are likelier to pass."""
        labels, rank = self._labels(current.states), np.argsort(np.argsort(self._model.z))
        distance = abs(rank[:, None] - rank)
        distance = np.minimum(distance, self._size - distance)
        rates = (distance > 0) * (1 / np.maximum(distance, 1) ** 2 + 3 / self._size)

        def ways(labels: np.ndarray) -> np.ndarray:
            fits = (labels > 0)[:, :, None] & (labels < current.slots)[:, None]
            return np.cumsum((fits * rates).reshape(CHAINS, -1), axis=1)

        ahead, new, chain = ways(labels), labels.copy(), np.arange(CHAINS)
        chosen = np.argmax(ahead > self._rng.random((CHAINS, 1)) * ahead[:, -1:], axis=1)
        new[chain, chosen // self._size] -= 1
        new[chain, chosen % self._size] += 1
        states = self._solver.states(current.slots, new, 1)
        trial = current._replace(states=states, amplitude=self._amplitudes(states, current.down))
        odds = trial.amplitude**2 * ahead[:, -1], current.amplitude**2 * ways(new)[:, -1]
        accepted = odds[0] >= self._rng.random(CHAINS) * odds[1]
        return jax.tree.map(lambda new, old: np.where(accepted, new.T, old.T).T, trial, current)

    def imbalance(self, current: _Chains) -> np.ndarray:
        """[chain, L]: the charges less their exact means, which are those of the configuration."""
        z, field = self._model.z, self._model.field
        charges = self._solver.with_charges(current.states, _ALLOWANCE, self._size).charges
        along_z = current.down - current.slots / 2
        along_z[:, 0] += self._labels(current.states).sum(axis=1) - current.down.sum(axis=1)
        inverse = 1 / (z[:, None] - z + np.diag(np.full(len(z), np.inf)))
        exact = 2 * field * (along_z + current.slots / 2) - 2 * along_z * (along_z @ inverse.T)
        return charges - exact - current.slots * (current.slots @ inverse.T) / 2

    def _elements(
        self, current: _Chains, changes: np.ndarray, labels: list[np.ndarray]
    ) -> tuple[np.ndarray, Charged, np.ndarray]:
        """Solve the partners of all chains. Returns each one's chain, state and matrix element."""
        owner = np.repeat(np.arange(CHAINS), [len(x) for x in labels])
        partners = self._solver.states(current.slots[owner], np.vstack(labels), current.sign[owner])
        values = np.zeros(len(owner))
        for change in np.unique(changes[owner]):
            own = np.flatnonzero(changes[owner] == change)
            sides = (partners, current.states, own, owner[own])
            sides = sides if change >= 0 else (current.states, partners, owner[own], own)
            quantity = Quantity.TRANSFER if change else Quantity.ELEMENTS
            found = elements.listed(self._solver.calculator, quantity, Pairs(*sides, _ALLOWANCE), 1)
            values[own] = found.values[:, 0]
        values -= np.all(partners.label == current.states.label[owner], axis=1) / 2
        return owner, self._solver.with_charges(partners, self._energy_allowance), values

    def up(self, current: _Chains) -> np.ndarray:
        """The chance that the centre is up."""
        own = np.arange(CHAINS)
        pairs = Pairs(current.states, current.states, own, own, _ALLOWANCE)
        found = elements.listed(self._solver.calculator, Quantity.ELEMENTS, pairs, 1)
        return np.clip(np.nan_to_num(found.values[:, 0], nan=0.5), 0, 1)

    def lowers(self, up: np.ndarray) -> np.ndarray:
        return self._rng.random(CHAINS) < up

    def inner(self, current: _Chains, changes: np.ndarray, whole: np.ndarray) -> _ChainSums:
        """Sum over the partners of each chain's state.

        The operator is S^z where the change is 0. Else it is S⁺, to or from a state with that many
        more pairs.
        """
        labels, chains = self._labels(current.states), range(CHAINS)
        near = [_nearest(labels[k], current.slots[k], changes[k]) for k in chains]
        sums = _ChainSums(np.zeros((CHAINS, len(self._times)), complex), np.zeros(CHAINS), whole)
        if not any(map(len, near)):
            return sums
        owner, solved, values = self._elements(current, changes, near)
        self._add(sums, current, changes, owner, solved, values, np.ones(CHAINS))
        others, factors = [], np.ones(CHAINS)
        for k in chains:
            best = near[k][np.argsort(-abs(values[owner == k]))[:2]]
            pool = np.vstack([near[k], *(_moves(label, current.slots[k]) for label in best)])
            first = np.unique(pool, axis=0, return_index=True)[1]
            fresh = first[first >= len(near[k])]
            lacking = 1 - sums.found[k] / max(whole[k], _ALLOWANCE)
            count = max(_FEWEST_OTHERS, int(_EFFORT * lacking * len(fresh)))
            others.append(pool[self._rng.permutation(fresh)[:count]])
            factors[k] = max(1, len(fresh) / count)
        if any(map(len, others)):
            self._add(sums, current, changes, *self._elements(current, changes, others), factors)
        return sums

    def _add(
        self,
        sums: _ChainSums,
        current: _Chains,
        changes: np.ndarray,
        owner: np.ndarray,
        partners: Charged,
        values: np.ndarray,
        factors: np.ndarray,
    ) -> None:
        energy = self._solver.with_charges(current.states, self._energy_allowance).energy
        # From the lower state to the upper, in the caller's sign of the field.
        signs = np.where(changes < 0, -1, 1) * current.sign
        frequency = signs[owner] * (partners.energy - energy[owner])
        counts = np.isfinite(values) & np.isfinite(frequency)
        terms = values**2
        if not self._model.is_thermal:
            x, y = current.amplitude[owner], self._amplitudes(partners.states, current.down[owner])
            terms = values * x * y / np.maximum(x**2 + y**2, 1e-300)
        for k in range(CHAINS):
            own = counts & (owner == k)
            sums.values[k] += factors[k] * single_sum(terms[own], frequency[own], self._times)
            sums.found[k] += factors[k] * np.sum(values[own] ** 2)


def _estimate(parts: list[_ChainSums], real: bool) -> tuple[np.ndarray, np.ndarray, float]:
    """The curve, scaled to ½ at t = 0, with standard errors from the scatter between chains."""
    values, found, whole = (np.sum(x, axis=0) for x in zip(*parts, strict=True))
    values = values.real if real else values
    start = values[:, :1].real
    mean = values[:, 1:].sum(axis=0) / start.sum()
    scatter = np.sum(abs(values[:, 1:] - mean * start) ** 2, axis=0) * CHAINS / (CHAINS - 1)
    share = found.sum() / whole.sum()
    missing = max(0.0, 1 - share) + np.linalg.norm(found - share * whole) / whole.sum()
    return mean / 2, (np.sqrt(scatter) / abs(start.sum()) + missing) / 2, missing


def _is_settled(imbalances: list[np.ndarray]) -> bool:
    means = np.nan_to_num(np.mean(imbalances, axis=0))
    noise = means.var(axis=0, ddof=1) / CHAINS + _ALLOWANCE**2
    return bool(np.mean(means.mean(axis=0) ** 2 / noise) <= _SETTLED)


def steps(model: SpinModel, samples: int) -> int:
    """What progress counts: rounds of inner sums, and sweeps of the chains before them."""
    return -(-samples // CHAINS) + (0 if model.is_thermal else _SWEEPS)


def sampled(
    model: SpinModel, times: np.ndarray, samples: int, seed: int, report: Report
) -> Dynamics:
    sampler, total = _Sampler(model, times, seed), steps(model, samples)
    still, quarter, status = np.zeros(CHAINS, int), np.full(CHAINS, 0.25), Status.OK
    along_z, raising = [], []
    if model.is_thermal:
        for done in range(total):
            current = sampler.thermal()
            up = sampler.up(current)
            lowers = sampler.lowers(up)
            whole = np.maximum(np.where(lowers, up, 1 - up), _ALLOWANCE)
            values, found, _ = sampler.inner(current, 1 - 2 * lowers, whole)
            raising.append(_ChainSums(values / whole[:, None], found / whole, np.ones(CHAINS)))
            along_z.append(sampler.inner(current, still, quarter))
            report(done + 1, total)
    else:
        chains, imbalances = [sampler.started(1), sampler.started(0)], []
        for done in range(total):
            for _ in range(len(model.z)):
                chains = [sampler.stepped(current) for current in chains]
            if done >= _SWEEPS:
                upper, lower = chains
                imbalances.append(np.hstack([sampler.imbalance(current) for current in chains]))
                along_z.append(sampler.inner(upper, still, quarter))
                down = sampler.inner(upper, still - 1, sampler.up(upper))
                raising.extend([down, sampler.inner(lower, still + 1, 1 - sampler.up(lower))])
            report(done + 1, total)
        status = Status.OK if _is_settled(imbalances) else Status.NOT_CONVERGED
    polarisation, first_error, first_missing = _estimate(along_z, real=True)
    coherence, error, missing = _estimate(raising, real=False)
    if not np.isfinite(first_error + error).all():
        status = Status.NOT_CONVERGED
    floor, missing = abs(times) * model.field_error + _ALLOWANCE, max(first_missing, missing)
    return Dynamics(polarisation, coherence, first_error + floor, error + floor, missing, status)
