"""The lowest states, which a run finds by search before it samples the others."""

import numpy as np

from rgjax._ensemble.sampling.grain import Grain
from rgjax._ensemble.sampling.solved import KnownStates
from rgjax._states.lowest.search import explore
from rgjax._states.lowest.survey import Survey

LOW_STATES = 16


def keep_low_states(solved: KnownStates) -> None:
    """Solve the states that rule at T = 0, which a walker might take long to find."""
    grain = solved.grain
    survey = Survey(grain.fermions, np.array([grain.g]), LOW_STATES)
    explore(survey)
    energy = solved.accepted(survey.energy, survey.error, survey.status)
    solved.keep(np.moveaxis(survey.labels, 0, 2), energy)
    if grain.field and not grain.fermions.seniority_zero:
        solved.keep(_polarised(grain))


def _polarised(grain: Grain) -> np.ndarray:
    """For each spin, the label with the up and the down fermions each in the lowest slots.

    A strong field can favour one of these, though all the states between it and the paired one lie
    high.
    """
    particles, slots = grain.fermions.particles, grain.slots
    up = np.arange(-(-particles // 2), min(particles, slots.sum()) + 1)
    before = np.cumsum(slots) - slots
    ups, downs = ((x - before[:, None]).clip(0, slots[:, None]) for x in (up, particles - up))
    return np.array([ups - downs, downs], np.int16)
