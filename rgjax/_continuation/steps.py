"""The one predictor–corrector loop: follow a solution through waypoints in a complex parameter t.

It knows nothing of the equations; a `Corrector` does. Each pass of the loop is one correction in
every lane, and each lane moves on at its own pace. The predictor extrapolates the roots by their
divided differences in t, in which a velocity counts as a second, coincident point (Hermite).
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from rgjax._numerics import lanes, loops
from rgjax._numerics.planar import Planar, joined, split
from rgjax._numerics.scalars import reciprocal, squared_modulus
from rgjax._numerics.trees import repeated, select, take

# Distances are in units of each root's distance to the nearest singularity of its equation.
_TARGET_DISTANCE, _LARGEST_DISTANCE = 0.05, 0.25
_TARGET_CONTRACTION, _LARGEST_CONTRACTION = 0.08, 0.25
# A geometric limit, so that no scale of t is skipped.
_MAX_GROWTH = 3.0
_SHORTEST_STRIDE = 1e-14


class Attempt(NamedTuple):
    """A guess at t. `final` marks a waypoint; `last_distance` is infinite until it is corrected."""

    point: Any
    t: Array
    final: Array
    last_distance: Array


class Correction(NamedTuple):
    """What a corrector made of an `Attempt`.

    Attributes:
        point: The better point.
        displacement: How far that moved each root.
        velocity: The roots' derivatives in t, if the corrector knows them.
        distance: How far the guess was from the solution.
        contraction: The share of a distance that one linear step leaves; 0 if not known.
        converged: Whether the point is close enough to go on from.
        exhausted: Whether the corrector gives the path up.
    """

    point: Any
    displacement: Array
    velocity: Array | None
    distance: Array
    contraction: Array
    converged: Array
    exhausted: Array | bool = False


class Corrector(NamedTuple):
    """How to get back on a path.

    Attributes:
        correct: (attempt, memory) -> (correction, memory); the memory is the corrector's own.
        move: (point, t, new t, displacement of the roots) -> a point at the new t.
    """

    correct: Callable[[Attempt, Any], tuple[Correction, Any]]
    move: Callable[[Any, Array, Array, Array], Any]


class Position(NamedTuple):
    """A point on the path, the roots' divided differences at `times` (latest first), and the
    length of the next step. A point that is not `settled` is only a guess."""

    point: Any
    times: Array
    differences: Array
    stride: Array
    settled: Array

    @property
    def t(self) -> Array:
        return self.times[0]


class Followed(NamedTuple):
    """The last position, those at the waypoints, and whether all of these were reached."""

    last: Position
    visited: Position
    arrived: Array
    corrections: Array
    memory: Any


class _Track(NamedTuple):
    """A `Position` in separate, real arrays, which XLA vectorises over the lanes."""

    point: Any
    times: list[Planar]
    differences: list[Planar]
    stride: Array
    settled: Array

    @staticmethod
    def of(position: "Position | _Track") -> "_Track":
        point, times, differences, stride, settled = position
        return split(_Track(point, list(times), list(differences), stride, settled))  # type: ignore[arg-type]


def _as_position(track: Position | _Track, axis: int = 0) -> Position:
    if isinstance(track, Position):
        return track
    point, *history, stride, settled = joined(track)
    times, differences = (jnp.stack(rows, axis) for rows in history)
    return Position(point, times, differences, stride, settled)


class _Guess(NamedTuple):
    """An `Attempt` within the loop, and how far it has moved the roots from the last position."""

    point: Any
    t: Planar | Array
    final: Array
    last_distance: Array
    displacement: Planar | Array


class _Carry(NamedTuple):
    """With enough lanes to vectorise, every complex array of the path is split."""

    position: Position | _Track
    guess: _Guess
    ease: Array
    waypoint: Array
    running: Array
    visited: Position | _Track
    corrections: Array
    memory: Any


def start(point: Any, t: Array, velocity: Array, stride: ArrayLike, order: int = 3) -> Position:
    """A guess to set out from, for a predictor of that order. A velocity of zero will do."""
    t = jnp.asarray(t, complex)
    differences = jnp.stack([velocity] + [jnp.zeros_like(velocity)] * (order - 1))
    stride = jnp.broadcast_to(jnp.asarray(stride, float), t.shape)
    return Position(point, repeated(t, order), differences, stride, jnp.zeros(t.shape, bool))


def with_order(position: Position, order: int) -> Position:
    """For a predictor of higher order, whose further terms start at zero."""
    more = [(0, order - len(position.times))] + [(0, 0)] * (position.differences.ndim - 1)
    times = jnp.pad(position.times, more[: position.times.ndim], mode="edge")
    return position._replace(times=times, differences=jnp.pad(position.differences, more))


def rescaled(position: Position, factor: Array) -> Position:
    """For a path whose t is that positive factor times the old one."""
    powers = factor ** -jnp.arange(1.0, len(position.times) + 1)
    return position._replace(
        times=position.times * factor,
        differences=position.differences * powers[:, None],
        stride=position.stride * factor,
    )


def is_near(distance: Array, contraction: Array) -> Array:
    """Slow contraction means that another solution is near, however short the step looks."""
    return (distance <= _LARGEST_DISTANCE) & (contraction <= _LARGEST_CONTRACTION)


def _extrapolate(track: _Track, t: Planar) -> Planar:
    differences, times, now = lanes.for_lanes((track.differences, track.times, t), t.re)
    total = differences[-1] * (now - times[-1])
    for difference, time in zip(differences[-2::-1], times[-2::-1], strict=True):
        total = (total + difference) * (now - time)
    return split(total)


def _advance(track: _Track, t: Planar, displacement: Planar, found: Correction) -> _Track:
    """With the corrected point at t as the latest of the history."""
    form = functools.partial(lanes.for_lanes, lane_values=t.re)
    times, differences, moved = track.times, form(track.differences), ~t.equals(track.times[0])
    inverses = lanes.reused(form([reciprocal(t.joined() - x.joined()) for x in times]), t.re)
    firsts, unmoved = [form(displacement) * inverses[0]], differences
    if found.velocity is not None:
        firsts.append(lanes.reused(form(found.velocity), t.re))
        unmoved = [firsts[1], *differences[1:]]
    for repeats, first in enumerate(firsts):
        table = [first]
        for old, inverse in zip(differences[:-1], inverses[1 - repeats :], strict=False):
            table.append((table[-1] - old) * inverse)
        times, differences = [t, *times[:-1]], table
    history = select(moved, (times, differences), (track.times, unmoved))
    return split(_Track(found.point, *history, track.stride, jnp.ones_like(moved)))


def follow(
    corrector: Corrector,
    origin: Position,
    waypoints: Array,
    budget: Array,
    memory: Any = None,
    first: Array | int = 0,
) -> Followed:
    """Go straight to each waypoint [K, lanes] from the `first` on, within `budget` corrections."""
    count, order = len(waypoints), len(origin.times)
    reused = functools.partial(lanes.reused, lane_values=origin.t)

    def carried(tree: Any) -> Any:
        """The tree as the loop carries it from one pass to the next.

        With enough lanes, each complex array is two real ones, which XLA vectorises. With fewer,
        the arrays are complex and stacked, which takes fewer kernels.
        """
        if lanes.are_enough(origin.t):
            return tree
        return _as_position(tree) if isinstance(tree, _Track) else joined(tree)

    def propose(track: _Track, waypoint: Array) -> _Guess:
        target, here = lanes.rows(waypoints, jnp.minimum(waypoint, count - 1)), track.times[0]
        way = target - here.joined()
        length = jnp.sqrt(squared_modulus(way))
        stride = jnp.where(track.settled, track.stride, 0)
        final = 1.1 * stride >= length
        # Two even steps predict better than a long and a short one.
        share = jnp.minimum(stride / length, jnp.where(stride < length, 0.5, 1))
        t = reused(Planar.of(jnp.where(final, target, here.joined() + share * way)))
        displacement = reused(_extrapolate(track, t))
        point = corrector.move(*joined((track.point, here, t, displacement)))
        point = select(t.equals(here), *carried((track.point, split(point))))
        return _Guess(point, t, final, jnp.full(final.shape, jnp.inf), displacement)

    def iterate(_: Array, state: _Carry) -> _Carry:
        track, attempt = _Track.of(state.position), Attempt(*joined(state.guess[:-1]))
        t = Planar.of(attempt.t)
        found, memory = corrector.correct(attempt, state.memory)
        near = is_near(found.distance, found.contraction)
        near, accepted = lanes.reused_flags((near, state.running & near & found.converged))
        displacement = reused(split(state.guess.displacement) + Planar.of(found.displacement))
        ease = jnp.minimum(
            _TARGET_DISTANCE / found.distance, _TARGET_CONTRACTION / found.contraction
        )
        ease = jnp.minimum(state.ease, ease)

        step = jnp.sqrt((t - track.times[0]).norm())
        growth = jnp.exp(jnp.log(ease) / (order + 1))
        longer = jnp.minimum(step * growth, jnp.maximum(_MAX_GROWTH * step, track.stride))
        shorter = step * jnp.where(growth > 0.1, jnp.minimum(growth, 0.6), 0.25)
        stride = jnp.where(accepted & (step > 0), longer, track.stride)
        stride = jnp.where(state.running & ~near, shorter, stride)
        track = select(accepted, _advance(track, t, displacement, found), track)
        track = track._replace(differences=reused(track.differences), stride=stride)

        # A row is written until its waypoint is reached, and a spare one takes what comes after.
        visited = jax.tree.map(
            lambda rows, new: lanes.with_rows(rows, state.waypoint, new),
            state.visited,
            carried(track),
        )
        waypoint = state.waypoint + (accepted & attempt.final)
        again = _Guess(split(found.point), t, attempt.final, found.distance, displacement)
        anew = accepted | ~near
        guess = select(anew, *carried((propose(track, waypoint), again)))
        corrections = state.corrections + state.running
        moving = stride**2 > _SHORTEST_STRIDE**2 * track.times[0].norm()
        running = state.running & (waypoint < count) & (corrections < budget) & moving
        running &= ~jnp.asarray(found.exhausted)
        ease = jnp.where(anew, jnp.inf, ease)
        return _Carry(carried(track), guess, ease, waypoint, running, visited, corrections, memory)

    zero = jnp.zeros(origin.t.shape, jnp.int32)
    track = _Track.of(origin._replace(differences=origin.differences.astype(complex)))
    position = carried(track)
    state = _Carry(
        position,
        carried(propose(track, zero + first)),
        zero + jnp.inf,
        (zero + first).astype(jnp.int32),
        zero < budget,
        repeated(position, count + 1),
        zero,
        memory,
    )
    state = loops.bounded(lambda now: jnp.any(now.running), iterate, state, jnp.max(budget))[1]
    visited = _as_position(take(state.visited, slice(count)), axis=1)
    arrived = state.waypoint == count
    return Followed(_as_position(state.position), visited, arrived, state.corrections, state.memory)
