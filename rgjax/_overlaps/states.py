"""Eigenstates as the determinants need them: many labels on one spectrum, each with its roots."""

from typing import Any, NamedTuple

import jax
import numpy as np

from rgjax._models.model import Roots
from rgjax._models.problem import Problem
from rgjax._numerics.layout import layout_for, rounded_up
from rgjax._numerics.trees import (
    Tree,
    Values,
    array_module,
    is_staging,
    known_value,
    known_values,
    take,
    without_derivatives,
)
from rgjax._pairing import driver, padding, stages
from rgjax._pairing.points import Options, Points, types_of_roots
from rgjax._runtime.primitives import Rowwise
from rgjax._status import Status

_SMALLEST, _SMALLEST_FOR_SUMS = (12, 6), (8, 4)  # levels and pairs of a frame
_FEELS_PADDING, _REPAYS_LANES = 64, 3000  # states
_NEARLY_ZERO = 1e-18  # against the smallest gap


class States(NamedTuple):
    """Each field leads with the axis of the states. None of it has derivatives.

    Attributes:
        slots: [L] free slots.
        label: [L] pairs on each level at g = 0.
        roots: At g; near a collision they have few digits.
        detour: The roots at the complex `detour_g`, which is near g but clear of collisions, with
            the levels displaced by `detour_shift` times their `tilt`.
        error: Bound on the error of `energy`.
    """

    slots: Any
    label: Any
    g: Any
    roots: Roots
    detour: Roots
    detour_g: Any
    detour_shift: Any
    tilt: Any
    energy: Any
    error: Any
    status: Any


def types_of_states(batch: tuple[int, ...], levels: int, capacity: int) -> States:
    real, complex_, status = (jax.ShapeDtypeStruct(batch, x) for x in (float, complex, np.int8))
    of_levels, roots = (
        jax.ShapeDtypeStruct((*batch, levels), float),
        types_of_roots(*batch, capacity),
    )
    detour = roots, complex_, complex_, of_levels
    return States(of_levels, of_levels, real, roots, *detour, real, real, status)


class Frame(NamedTuple):
    """The pair energies z, with levels added that have no slots, and the room for roots.

    Attributes:
        many: Whether enough states will be solved to repay a program that takes several at once.
    """

    z: Any
    capacity: int
    many: bool

    def after(self, states: int) -> "Frame":
        """The same shape, for a job that turns out to need at least so many states."""
        return self._replace(many=self.many or states >= _REPAYS_LANES)

    def padded(self, counts: Any) -> Any:
        known = known_value(counts)
        return padding.counts(counts if known is None else known, len(self.z)).astype(float)


def frame(z: Any, pairs: int, states: int = 1) -> Frame:
    """The padded shape for about so many states of up to that many pairs.

    Nearby sizes get the same frame, and so share their programs.
    """
    many = states >= _REPAYS_LANES
    # Many states repay a program of their own shape, and under `jit` the caller has asked for one.
    if many or is_staging():
        return Frame(z, max(pairs, 1), many)
    fewest_levels, fewest_pairs = _SMALLEST if states < _FEELS_PADDING else _SMALLEST_FOR_SUMS
    size = max(fewest_levels, rounded_up(-(-len(z) // 4) * 4))
    capacity = max(fewest_pairs, rounded_up(pairs + pairs % 2))
    return Frame(padding.levels(z, size), capacity, many)


def smallest_gap(z: Values) -> Values:
    """The smallest gap between distinct levels; if there are none, their size or 1."""
    xp = array_module(z)
    gaps = xp.diff(xp.sort(z), append=z.max())
    return xp.where(gaps.max() > 0, xp.where(gaps > 0, gaps, xp.inf).min(), abs(z[0]) + (z[0] == 0))


def _options(capacity: int) -> Options:
    options = Options(capacity, layout_for(), "rapidity", lambdas=False, occupations=False)
    return options._replace(rapidities=True, nodes=True, outward=True, trajectories=False)


def _as_states(problem: Problem, g: Values, points: Points) -> States:
    """From rows with one coupling each."""
    xp, points = array_module(points), take(points, (slice(None), 0))
    assert points.nodes is not None and points.roots is not None
    count, g = len(points.status), g[:, 0]
    nearest = xp.argmin(abs(points.nodes.coupling.real - g[:, None]), axis=1)
    node = take(points.nodes, (np.arange(count), nearest))
    slots, label = (xp.broadcast_to(x, (count, x.shape[1])) for x in (problem.slots, problem.state))
    detour = node.roots, node.coupling, node.displacement, points.tilt
    found = points.values.energy, points.error, points.status
    return States(slots, label, xp.broadcast_to(g, count), points.roots, *detour, *found)


def _on_host(shape: tuple[int, bool], problem: Problem, g: np.ndarray) -> States:
    capacity, many = shape
    few = 0 if many else _REPAYS_LANES
    return _as_states(problem, g, driver.solve(_options(capacity), problem, g, few))


def _in_program(shape: tuple[int, bool], problem: Problem, g: jax.Array) -> States:
    return _as_states(problem, g, stages.traced(_options(shape[0]), problem, g))


_solve = Rowwise(_on_host, _in_program)


def side_by_side(frame: Frame) -> int:
    """The states that `solve` takes in one call of its program."""
    return stages.rows_at_a_time(_options(frame.capacity), len(frame.z), 1) if frame.many else 1


def solve(frame: Frame, slots: Any, labels: Any, g: Any) -> States:
    """The states with these labels [S, L]. Slots and couplings may be shared."""
    given = frame.z, frame.padded(slots), frame.padded(labels), g
    known = known_values(given)
    z, slots, labels, g = known or without_derivatives(given)
    xp = array_module(z, slots, labels, g)
    # The formulas are in ratios of couplings, so one too weak to show stands in for zero.
    weakest = _NEARLY_ZERO * smallest_gap(z)
    g = xp.broadcast_to(xp.where(abs(g) < weakest, weakest, g), len(labels))[:, None]
    problem = Problem(*xp.broadcast_arrays(z, slots, labels))
    if known is not None:
        return _on_host(frame[1:], problem, g)
    types = types_of_states((), len(z), frame.capacity)
    return jax.vmap(lambda *row: _solve(frame[1:], types, *row))(problem, g)


def joined(parts: list[Tree]) -> Tree:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


def configurations(frame: Frame, slots: Any, labels: Any) -> States:
    """Pairs that sit still on their levels. They need no roots."""
    slots, labels = frame.padded(slots), frame.padded(labels)
    xp = array_module(slots, labels)
    zero, shape = np.zeros(len(labels)), (len(labels), frame.capacity)
    nothing: list[Any] = [np.zeros(shape, kind) for kind in (np.int32, complex, bool)]
    roots = Roots(*nothing)
    fits = xp.all((labels >= 0) & (labels <= slots) & (labels == xp.round(labels)), axis=1)
    status = xp.where(fits, Status.OK, Status.INVALID_INPUT).astype(np.int8)
    slots = xp.broadcast_to(slots, labels.shape)
    detour = roots, zero + 0j, zero + 0j, np.zeros(labels.shape)
    return States(slots, labels, zero, roots, *detour, zero, zero, status)
