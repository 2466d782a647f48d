"""Search and proof for every spectrum and coupling, in groups that share a survey."""

from typing import Any, NamedTuple

import numpy as np

from rgjax._runtime import reports
from rgjax._states import counting
from rgjax._states.lowest import proof, search
from rgjax._states.lowest.survey import Fermions, Survey

_COUPLINGS_AT_A_TIME, _PLACES_AT_A_TIME = 128, 256
_WORK_OF_A_PROOF, _BUDGETS = 5 * 10**8, (64, 30_000)
# A batch solves each state for all its spectra, so a spectrum with a longer proof goes alone.
_SHARED_BUDGET = 1024


class Ranking(NamedTuple):
    """The lowest states of one spectrum.

    Attributes:
        labels: [S, 2, L] the unpaired fermions and the pairs of each state that occurs.
        rows: [G, K] which of those has each rank at each coupling.
    """

    labels: np.ndarray
    rows: Any
    energy: Any
    error: Any
    status: Any
    exhaustive: Any


def searched(
    systems: list[Fermions], g: np.ndarray, count: int, budget: int | None
) -> list[Ranking]:
    """The ranking of each system. They differ in their levels, and perhaps in their slots."""
    alike: dict[bytes, list[int]] = {}
    for index, system in enumerate(systems):
        alike.setdefault(system.slots.tobytes(), []).append(index)
    stride, found = max(_PLACES_AT_A_TIME // len(g), 1), {}
    for indices in alike.values():
        first = systems[indices[0]]
        own = int(np.clip(_WORK_OF_A_PROOF // first.cost, *_BUDGETS)) if budget is None else budget
        for span in counting.spans(len(indices), stride):
            group = indices[span]
            shared = own if len(group) == 1 else min(own, _SHARED_BUDGET)
            together = first._replace(levels=np.array([systems[i].levels for i in group]))
            for index, ranking in zip(group, _ranked(together, g, count, shared), strict=True):
                is_done = len(group) == 1 or not own or ranking.exhaustive.all()
                found[index] = ranking if is_done else _ranked(systems[index], g, count, own)[0]
    reports.tell(None)
    return [found[index] for index in range(len(systems))]


def _ranked(system: Fermions, g: np.ndarray, count: int, budget: int) -> list[Ranking]:
    shape = len(np.atleast_2d(system.levels)), len(g), count
    labels = np.zeros((*shape, 2, len(system.slots)), np.int32)
    energy, error = np.zeros((2, *shape))
    status, exhaustive = np.zeros(shape, np.int8), np.zeros(shape[:2], bool)
    rising = np.argsort(g)
    for of_one_sign in (rising[g[rising] <= 0], rising[g[rising] > 0]):
        for span in counting.spans(len(of_one_sign), _COUPLINGS_AT_A_TIME):
            own = of_one_sign[span]
            survey = Survey(system, g[own], count)
            places = np.arange(len(survey.g)).reshape(shape[0], len(own), 1)
            search.explore(survey)
            # The search turns back at a state that fails, so it may have missed what lies beyond.
            status[:, own] = survey.status.max(axis=0)[places]
            exhaustive[:, own] = proof.prove(survey, budget)[places[..., 0]]
            rows = survey.lowest(count).T[places[..., 0]]
            labels[:, own] = survey.labels[rows]
            energy[:, own], error[:, own] = survey.energy[rows, places], survey.error[rows, places]
    energy, error = (np.where(status == 0, x, np.nan) for x in (energy, error))
    exhaustive &= status[..., 0] == 0
    rankings = []
    for own_labels, *values in zip(labels, energy, error, status, exhaustive, strict=True):
        distinct, rows = np.unique(np.concatenate(own_labels), axis=0, return_inverse=True)
        rankings.append(Ranking(distinct, rows.reshape(shape[1:]), *values))
    return rankings
