"""The parts of the sampler, each against a list of all labels. None of these solves a state."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import chisquare

from rgjax._ensemble.sampling.grain import Grain
from rgjax._ensemble.sampling.ladder import log_boltzmann
from rgjax._ensemble.sampling.solved import KnownStates
from rgjax._ensemble.sampling.surrogate import Features, Surrogate
from rgjax._ensemble.sampling.walkers import CoolingRung, Walkers
from rgjax._states import counting
from rgjax._states.lowest.survey import Fermions

CASES = [
    ([1, 1, 1, 1, 1], 5, 0.3, 0.0, False),
    ([1, 1, 1, 1, 1], 4, -0.3, 0.4, False),
    ([3, 1, 2], 6, 0.2, -0.3, False),
    ([4, 5], 7, -0.2, 0.0, False),
    ([6], 6, 0.2, 0.1, False),
    ([3, 1, 2, 1], 6, 0.2, 0.0, True),
]


def grain_and_labels(slots, particles, g, field, seniority_zero):
    levels = 0.4 * np.arange(len(slots)) ** 1.2
    fermions = Fermions(levels, np.array(slots), particles, seniority_zero=seniority_zero)
    (listed,) = counting.in_chunks(fermions.ways, particles, 10**4)
    labels = np.array(counting.unpaired_and_pairs(*listed), np.int16).swapaxes(1, 2)
    return Grain(fermions, g, field), labels


def assert_distributed(grain, drawn, labels, logs):
    keys = KnownStates(grain, print).keys
    seen = np.sum(keys(labels)[:, None] == keys(drawn), axis=1)
    assert seen.sum() == drawn.shape[2]
    assert chisquare(seen, seen.sum() * np.exp(logs - logsumexp(logs))).pvalue > 1e-3


@pytest.mark.parametrize("case", CASES)
def test_free_fermions_are_drawn_with_their_boltzmann_weights(case):
    grain, labels = grain_and_labels(*case)
    energy, spins = grain.levels @ (labels[0] + 2 * labels[1]), grain.multiplets.spins(labels[0])
    free, logs = grain.without_pairing(1.3), log_boltzmann(grain, energy, spins, 1.3)
    np.testing.assert_allclose(free.log_weight(labels), logs, atol=1e-12)
    assert free.log_sum == pytest.approx(logsumexp(logs), abs=1e-12)
    hotter, colder = (grain.without_pairing(1 / (1 / 1.3 + x)).log_sum for x in (-1e-5, 1e-5))
    assert free.energy == pytest.approx((hotter - colder) / 2e-5, abs=1e-8)
    assert_distributed(grain, free.draw(20000, np.random.default_rng(0)), labels, logs)


@pytest.mark.parametrize("case", CASES)
def test_walkers_reach_the_boltzmann_weights_of_any_surrogate(case):
    grain, labels = grain_and_labels(*case)
    features, random = Features(grain), np.random.default_rng(1)
    size, start = len(features.weights), features.first_order()
    curvature = 0.05 * random.normal(size=(size, size))
    linear = start + 0.05 * random.normal(size=len(start))
    linear[-1] = 0.4
    centre = features.moments(features.terms(labels)).mean(axis=1)
    surrogate = Surrogate(0.0, linear, centre, curvature + curvature.T, (-0.2, 0.3))
    rung = CoolingRung(1.3, surrogate, np.full(len(grain.slots), 1 / len(grain.slots)), 0)
    walkers = Walkers(features, rung, np.repeat(labels[..., :1], 10000, axis=2))
    walkers.walk(400, random)
    np.testing.assert_array_equal(walkers.heights, features.heights(walkers.labels))
    energy, spins = features.energies([surrogate], labels)[0], grain.multiplets.spins(labels[0])
    assert_distributed(grain, walkers.labels, labels, log_boltzmann(grain, energy, spins, 1.3))


def test_the_fit_recovers_an_energy_of_its_own_form():
    grain, labels = grain_and_labels([1] * 8, 8, 0.3, 0.0, False)
    features = Features(grain)
    terms = features.terms(labels)
    moments = features.moments(terms)
    energy = (
        5 + np.arange(len(terms)) @ terms + 0.1 * moments[0] * moments[3] - 0.2 * terms[-1] ** 2
    )
    fitted = features.fit(labels[..., ::2], energy[::2], np.ones(len(energy[::2])))
    np.testing.assert_allclose(features.energies([fitted], labels)[0], energy, atol=0.02)
