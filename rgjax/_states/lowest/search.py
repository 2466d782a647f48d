"""Find low states by walking from label to neighbouring label. This proves nothing.

Energy does not rise steadily with the label: at strong coupling the cheapest excitations sit at the
chemical potential, which may be far from the Fermi level. So besides the lowest states, the best
of each kind next to them is followed downhill. A kind is a seniority, and a number of rapidities
that diverge with g (Yuzbashyan, Baytin and Altshuler, 2003).
"""

import itertools
from collections.abc import Iterator

import numpy as np

from rgjax._models.problem import filled_from_below
from rgjax._states.lowest.survey import Survey

_EMPTY, _UNPAIRED, _PAIR = range(3)
_MOST_ITERATIONS = 10**5


def _neighbours(slots: np.ndarray, label: np.ndarray) -> Iterator[np.ndarray]:
    """Swap the contents of two adjacent slots, break a pair, or join two unpaired fermions."""
    contents = np.vstack([slots - label.sum(axis=0), label])

    def changed(*changes: tuple[int, int, int]) -> np.ndarray:
        new = contents.copy()
        for level, old_content, new_content in changes:
            new[old_content, level] -= 1
            new[new_content, level] += 1
        return new[1:]

    def adjacent(a: int, b: int, among: np.ndarray) -> Iterator[tuple[int, int]]:
        """Levels that hold a and b, and follow each other `among` some, in either order."""
        places = np.flatnonzero(among)
        for i, k in ((places[:-1], places[1:]), (places[1:], places[:-1])):
            found = (contents[a, i] > 0) & (contents[b, k] > 0)
            yield from zip(i[found], k[found], strict=True)

    free = contents[_EMPTY] + contents[_PAIR]
    for other in (_EMPTY, _PAIR):
        for i, k in adjacent(_UNPAIRED, other, slots):
            yield changed((i, _UNPAIRED, other), (k, other, _UNPAIRED))
    for i, k in adjacent(_PAIR, _EMPTY, free):
        yield changed((i, _PAIR, _EMPTY), (k, _EMPTY, _PAIR))
        yield changed((i, _PAIR, _UNPAIRED), (k, _EMPTY, _UNPAIRED))
    for i in np.flatnonzero(contents[_PAIR] * contents[_EMPTY]).tolist():
        yield changed((i, _PAIR, _UNPAIRED), (i, _EMPTY, _UNPAIRED))
    twice = ((i, i) for i in np.flatnonzero(contents[_UNPAIRED] > 1).tolist())
    for i, k in itertools.chain(twice, adjacent(_UNPAIRED, _UNPAIRED, contents[_UNPAIRED])):
        yield changed((i, _UNPAIRED, _PAIR), (k, _UNPAIRED, _EMPTY))


def _kinds(slots: np.ndarray, labels: np.ndarray, attracts: bool) -> np.ndarray:
    """A number for each label's kind: its seniority, and how many rapidities diverge with g.

    A rapidity stays finite if its pair can be matched with a hole, which must lie below it under
    attraction and above it under repulsion.
    """
    order = slice(None, None, 1 if attracts else -1)
    blocked, pairs = labels[..., order].swapaxes(0, 1)
    holes = slots[order] - blocked - pairs
    diverging = np.max(np.cumsum(pairs - holes, axis=1) + holes, axis=1)
    return blocked.sum(axis=1) * (slots.sum() + 1) + diverging


def _start(survey: Survey) -> np.ndarray:
    system = survey.system
    held = filled_from_below(np.arange(len(system.slots)), 2 * system.slots, system.particles)
    return system.ground_labels(held[None] % 2, system.particles // 2)


def explore(survey: Survey) -> None:
    slots, attracts = survey.system.slots, bool(survey.g[0] > 0)
    survey.add(_start(survey))
    # Under attraction the ground state has the least seniority, and its pairs lowest.
    one_kind = attracts and survey.count == 1
    watched = 1 if one_kind else survey.count + survey.count // 4 + 2
    first_kind = _kinds(slots, survey.labels, attracts)[0]
    neighbours: dict[int, np.ndarray] = {}

    def expand(rows: np.ndarray) -> bool:
        found = {}
        for row in set(rows.tolist()) - set(neighbours):
            near = np.array(list(_neighbours(slots, survey.labels[row])), np.int32)
            near = near.reshape(-1, 2, len(slots))
            near = near[~near[:, 0].any(axis=1)] if survey.system.seniority_zero else near
            found[row] = near[_kinds(slots, near, attracts) == first_kind] if one_kind else near
        if found:
            places = survey.add(np.concatenate(list(found.values())))
            ends = np.cumsum([len(near) for near in found.values()])
            neighbours.update(zip(found, np.split(places, ends[:-1]), strict=True))
        return bool(found)

    # A walk that is cut short is no worse than one that ends early: only the proof vouches for it.
    for _ in range(_MOST_ITERATIONS):
        low = np.unique(survey.lowest(watched))
        if expand(low):
            continue
        kinds = _kinds(slots, survey.labels, attracts)
        near = np.unique(kinds[np.concatenate([low, *(neighbours[row] for row in low)])])
        members = (np.flatnonzero(kinds == kind) for kind in near)
        best = [rows[np.argmin(survey.energy[rows], axis=0)] for rows in members]
        if not expand(np.concatenate(best)):
            return
