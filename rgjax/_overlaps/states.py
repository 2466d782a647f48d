"""Eigenstates as the determinants need them: many labels on one spectrum, each with its roots."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax._models.model import Roots
from rgjax._models.problem import Problem
from rgjax._numerics.layout import layout_for, rounded_up
from rgjax._numerics.trees import (
    is_staging,
    is_traced,
    known_value,
    known_values,
    take,
    tiles,
    without_derivatives,
)
from rgjax._pairing import padding, rapidities, routes
from rgjax._pairing.points import Options, is_open, unsolved
from rgjax._pairing.rapidities import FollowedPoints
from rgjax._pairing.routes import Setup
from rgjax._runtime import programs, shared
from rgjax._runtime.machine import on_all_cores
from rgjax._runtime.operations import Axes
from rgjax._runtime.programs import Effort, Step
from rgjax._runtime.rowwise import Rowwise
from rgjax._runtime.shared import UnderJit, Usage
from rgjax._status import Status

_SMALLEST, _SMALLEST_FOR_SUMS = (12, 6), (8, 4)  # levels and pairs of a frame
_FEELS_PADDING, _REPAYS_LANES = 64, 3000  # states
_MOST_LANES = 1024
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


def axes_of_states(letter: str) -> States:
    """The axes of `States`, with that letter for the states, L for levels and M for roots."""
    roots: Any = [Axes(letter + "M", kind) for kind in ("int32", "complex128", "bool")]
    real, of_levels, complex_ = Axes(letter), Axes(letter + "L"), Axes(letter, "complex128")
    detour = Roots(*roots), complex_, complex_, of_levels
    return States(
        of_levels, of_levels, real, Roots(*roots), *detour, real, real, Axes(letter, "int8")
    )


def types_of_states(count: int, levels: int, capacity: int) -> States:
    lengths = {"S": count, "L": levels, "M": capacity}
    return jax.tree.map(lambda axes: axes.of(lengths), axes_of_states("S"))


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


def smallest_gap(z: Any) -> Any:
    """The smallest gap between distinct levels; if there are none, their size or 1."""
    xp = np if isinstance(z, np.ndarray) else jnp
    gaps = xp.diff(xp.sort(z), append=z.max())
    return xp.where(gaps.max() > 0, xp.where(gaps > 0, gaps, xp.inf).min(), abs(z[0]) + (z[0] == 0))


class _Rows(NamedTuple):
    """Problems [S, L], each at one coupling [S, 1]."""

    problem: Problem
    g: Any


def _clear_of_zero(rows: _Rows) -> _Rows:
    """The formulas are in ratios of couplings, so one too weak to show stands in for zero."""
    weakest = _NEARLY_ZERO * jax.vmap(smallest_gap)(rows.problem.z)[:, None]
    return rows._replace(g=jnp.where(jnp.abs(rows.g) < weakest, weakest, rows.g))


def _prepared(options: Options, rows: _Rows) -> tuple[Array, Setup]:
    problem, g = _clear_of_zero(rows)
    return g, routes.prepare_batch(options, problem, g)


def _followed(
    options: Options, rows: _Rows, carried: tuple[Array, Setup]
) -> tuple[Array, FollowedPoints]:
    g, setup = carried
    wanted = is_open(unsolved(options, rows.problem, g).status)
    return g, rapidities.followed(options, rows.problem, g, wanted, setup)


def _landed(options: Options, rows: _Rows, carried: tuple[Array, FollowedPoints]) -> States:
    points = rapidities.landed(options, rows.problem, *carried)[0]
    g, points = take((carried[0], points), (slice(None), 0))
    assert points.nodes is not None and points.roots is not None
    nearest = jnp.argmin(jnp.abs(points.nodes.coupling.real - g[:, None]), axis=1)
    node = take(points.nodes, (jnp.arange(len(g)), nearest))
    return States(
        *rows.problem[1:],
        g,
        points.roots,
        node.roots,
        node.coupling,
        node.displacement,
        points.tilt,
        points.values.energy,
        points.error,
        jnp.where(points.handed_over, points.status, Status.INVALID_INPUT).astype(jnp.int8),
    )


def _options(capacity: int) -> Options:
    return Options(
        capacity, layout_for(), "rapidity", occupations=False, rapidities=True, nodes=True
    )


def _most_lanes(options: Options, levels: int) -> int:
    return min(options.layout.group(levels, options.capacity, 1), _MOST_LANES)


def _plan(
    frame: Frame, count: int, circles: bool = False
) -> tuple[list[Step], dict[str, Any], Effort]:
    """The programs for so many states, what they take, and how hard to compile them.

    Few states lie close enough to a collision to need `circles`, so a small job starts without.
    """
    options, size = _options(frame.capacity), len(frame.z)
    layout, many = options.layout, frame.many or count >= _REPAYS_LANES
    lanes = _most_lanes(options, size) if many or (layout.is_wide and count > 1) else 1
    lanes = layout.fitted(lanes, _MOST_LANES if many else count, 2 * frame.capacity)
    effort = Effort.SOME if many or frame.capacity > 16 else Effort.LEAST
    options = options._replace(compact=effort is Effort.LEAST)
    landing = options._replace(circles=circles or lanes > 1)
    of_levels, g = (jax.ShapeDtypeStruct((lanes, n), float) for n in (size, 1))
    example = {"rows": _Rows(Problem(*[of_levels] * 3), g)}  # type: ignore[arg-type]
    steps = (_prepared, options), (_followed, options), (_landed, landing)
    return [(step, {"options": own}) for step, own in steps], example, effort


def side_by_side(frame: Frame) -> int:
    """The states that `solve` takes in one call of its program."""
    return _plan(frame, 1)[1]["rows"].g.shape[0]


def start_compiling(frame: Frame) -> None:
    """Begin on the programs of `solve`, so that the caller can trace its own meanwhile."""
    programs.started(*_plan(frame, 1))


def _on_host(shape: tuple[int, bool], rows: _Rows) -> States:
    """Solve rows with any leading axes. The `shape` is a frame's capacity and its `many`."""
    leading = rows.g.shape[:-1]
    rows = jax.tree.map(lambda x: x.reshape(-1, x.shape[-1]), rows)
    frame, count = Frame(rows.problem.z[0], *shape), len(rows.g)

    def solved(which: np.ndarray, circles: bool) -> States:
        steps, example, effort = _plan(frame, count, circles)
        run = programs.compiled(steps, example, effort)
        groups = which[tiles(len(which), example["rows"].g.shape[0])]
        found = on_all_cores(lambda x: jax.tree.map(np.asarray, run(rows=take(rows, x))), groups)
        return take(joined(found), slice(len(which)))

    found = solved(np.arange(count), circles=False)
    colliding = np.flatnonzero(found.status == Status.RAPIDITIES_FAILED)
    # A program with several lanes has had the circles from the start.
    if len(colliding) and _plan(frame, count)[1]["rows"].g.shape[0] == 1:
        again = solved(colliding, circles=True)
        for field, part in zip(jax.tree.leaves(found), jax.tree.leaves(again), strict=True):
            field[colliding] = part
    return jax.tree.map(lambda x: x.reshape(leading + x.shape[1:]), found)


def _in_groups(options: Options, rows: _Rows) -> States:
    def of_group(rows: _Rows) -> States:
        return _landed(options, rows, _followed(options, rows, _prepared(options, rows)))

    count, size = rows.problem.z.shape
    found = lax.map(of_group, take(rows, tiles(count, min(count, _most_lanes(options, size)))))
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], found)


def _in_program(shape: tuple[int, bool], rows: _Rows) -> States:
    rows = jax.tree.map(lambda x: x.reshape(-1, x.shape[-1]), rows)
    return shared.call(
        _in_groups,
        {"options": _options(shape[0])},
        {"rows": (rows, _Rows(problem="SL", g="SG"))},  # type: ignore[arg-type]
        axes_of_states("S"),
        Usage("SMM", {}, UnderJit.APART),
        lengths={"M": shape[0]},
    )


_solve = Rowwise(_on_host, _in_program)


def solve(frame: Frame, slots: Any, labels: Any, g: Any) -> States:
    """The states with these labels [S, L]. Slots and couplings may be shared."""
    given, count = (frame.z, frame.padded(slots), frame.padded(labels), g), len(labels)
    known = known_values(given)

    def spread(x: Any, length: int) -> Any:
        return (jnp if is_traced(x) else np).broadcast_to(x, (count, length))

    *problem, g = known or without_derivatives(given)
    rows = _Rows(
        Problem(*(spread(x, len(frame.z)) for x in problem)), spread(1.0 * g[..., None], 1)
    )
    if known is None:
        return _solve(frame[1:], types_of_states(count, len(frame.z), frame.capacity), rows)
    # A caller's transformation has no part in this.
    with jax.core.eval_context():
        return _on_host(frame[1:], rows)


def joined(parts: Any) -> Any:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


def configurations(frame: Frame, slots: Any, labels: Any) -> States:
    """Pairs that sit still on their levels. They need no roots."""
    slots, labels = frame.padded(slots), frame.padded(labels)
    xp: Any = np if known_values((slots, labels)) else jnp
    zero, shape = np.zeros(len(labels)), (len(labels), frame.capacity)
    nothing: list[Any] = [np.zeros(shape, kind) for kind in (np.int32, complex, bool)]
    roots = Roots(*nothing)
    fits = xp.all((labels >= 0) & (labels <= slots) & (labels == xp.round(labels)), axis=1)
    status = xp.where(fits, Status.OK, Status.INVALID_INPUT).astype(np.int8)
    slots = xp.broadcast_to(slots, labels.shape)
    detour = roots, zero + 0j, zero + 0j, np.zeros(labels.shape)
    return States(slots, labels, zero, roots, *detour, zero, zero, status)
