"""Real paths to a pairing state, for the rapidity engine. Arrays hold lanes on their last axis.

A path runs along g = unit × t, with t = sinh(±p): linear at weak coupling and logarithmic beyond,
since clusters put structure on every scale of g. It starts at g = 0, or for an attractive ground
state at a g so strong that the levels look like one shell, whichever passes fewer collisions.

At strong coupling, g hardly moves the roots that stay among the levels, and a symmetric spectrum
can hold them at a collision. A tilted path starts with the gaps stretched unevenly, and restores
them on the way to its one target. The levels keep their order, so the state keeps its name.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rgjax._continuation import steps
from rgjax._equations import bethe, observables
from rgjax._models import laguerre
from rgjax._models.model import Model, Roots, System
from rgjax._models.problem import Problem, earlier_in_shell, level_range, same_shell
from rgjax._numerics.lanes import FEWEST_LANES
from rgjax._numerics.scalars import EPS
from rgjax._numerics.trees import select
from rgjax._pairing.points import Options

# This t stands for g = 0, where a model's weights may be infinite.
ORIGIN = 1e-20
_STRETCH = 0.7
_GOLDEN = 0.6180339887498949
# Once g Ω is this multiple of √M times the levels' width, the levels act almost as one shell.
_STRONG = 10.0
_HALFWAY_GAP = 0.4
# A root that collides costs as many Newton steps as a path of this length in log g.
_LENGTH_OF_A_COLLISION = 0.5
_CLEAR_OF_ZERO = 30.0


class Setup(NamedTuple):
    """What all paths of a problem share.

    Attributes:
        problem: With the levels first.
        tilt: How far a tilted path moves each level.
        weak_coupling: The |g| at which the shells begin to feel each other.
        uncoupled: The roots at g = 0.
        collapsed: The offsets from `centre` when all levels are there.
        strong_coupling: A g at which those serve as a guess.
        halfway: The g above which the strong start is nearer; infinite if it does not apply.
    """

    problem: Problem
    tilt: Array
    weak_coupling: Array
    uncoupled: Roots
    centre: Array
    collapsed: Array
    strong_coupling: Array
    halfway: Array


class Path(NamedTuple):
    """g = unit × t. With a `tilt_sign` of ±1, the levels are displaced until t is at `target`."""

    unit: Array
    target: Array
    tilt_sign: Array

    def displacement(self, t: Array) -> Array:
        size = jnp.maximum(self.target, 1)
        return (
            self.tilt_sign * ((self.target / size) ** 2 - (t / size) ** 2) / (1 + (t / size) ** 2)
        )


def tilt_of(problem: Problem) -> Array:
    """How far a tilted path moves each level of one problem.

    The stretched gaps are summed outward from zero, so that no level is rounded by more than its
    own last bit.
    """
    order = jnp.argsort(problem.z)
    z = problem.z[order]
    shares = _STRETCH * (2 * (_GOLDEN * jnp.arange(1, len(z)) % 1) - 1)
    # Rounding could close a gap of a few bits.
    shares *= jnp.diff(z) > 8 * EPS * jnp.abs(z[1:])

    def outward(z: Array, shares: Array) -> Array:
        stretches = jnp.where(z[:-1] < 0, z[1:], jnp.diff(z)) * (z[1:] > 0) * shares
        # The sum must run in sequence, which `cumsum` does not promise.
        return lax.scan(lambda a, b: (a + b, a + b), jnp.zeros(()), jnp.append(0, stretches))[1]

    tilt = outward(z, shares) - outward(-z[::-1], shares[::-1])[::-1]
    return jnp.zeros_like(z).at[order].set(tilt)


def _starting_zeros(problem: Problem, shells: tuple[Array, ...]) -> tuple[Array, Array, Array]:
    """The arguments [2, M] of `laguerre.zeros`: at g = 0, and for all levels as one shell."""
    _, rank, count, shell_slots, present = shells
    return (
        jnp.stack([rank, jnp.where(present, jnp.arange(len(rank)), 0)]),
        jnp.stack([count, jnp.where(present, jnp.sum(problem.state), 1)]),
        jnp.stack([shell_slots, jnp.where(present, jnp.sum(problem.slots), 1)]),
    )


def prepare_batch(options: Options, problem: Problem, g: Array) -> Setup:
    """The `Setup` of problems [B, L] with couplings [B, G]. The problems become the last axis."""
    zeros = None
    if len(g) >= 4 * FEWEST_LANES and not options.layout.is_wide:
        given = jax.vmap(lambda x: _starting_zeros(x, laguerre.shells(x, options.capacity)))(
            problem
        )
        zeros = laguerre.zeros_of_batch(*given, group=FEWEST_LANES)
    return jax.vmap(functools.partial(prepare, options), out_axes=-1)(problem, g, zeros)


def prepare(options: Options, problem: Problem, g: Array, zeros: Array | None = None) -> Setup:
    """The `Setup` of one problem. The Laguerre `zeros` that start its roots may be given."""
    model, capacity = options.model, options.capacity
    z, slots, state = problem
    active, pairs, total = slots > 0, jnp.sum(state), jnp.sum(slots)
    residue = jnp.asarray(model.residue(z))
    apart = ~same_shell(z) & active & active[:, None]
    pull = jnp.where(apart, (slots + slots[:, None]) / jnp.abs(z[:, None] - z), 0)
    stiffness = jnp.max(jnp.abs(residue) * jnp.sum(pull, axis=1))
    if not model.uniform:
        # The model's further poles are a scale too, even for a single shell.
        stiffness = jnp.maximum(stiffness, total)
    largest = jnp.max(jnp.where(jnp.isfinite(g), jnp.abs(g), 0))
    weak = jnp.where(stiffness > 0, 1 / stiffness, jnp.where(largest > 0, largest, 1))
    if options.nodes:
        smallest = jnp.min(jnp.where(jnp.abs(g) > 0, jnp.abs(g), jnp.inf))
        # Derivatives that pull equal levels apart have a pole at g = 0, which no panel may touch.
        splits = jnp.any(earlier_in_shell(z) & active & active[:, None])
        weak = jnp.where(splits, jnp.clip(smallest / _CLEAR_OF_ZERO, ORIGIN**2 * weak, weak), weak)

    anchor, *_, present = shells = laguerre.shells(problem, capacity)
    if zeros is None:
        zeros = laguerre.zeros(*_starting_zeros(problem, shells))
    offset, collapsed = zeros

    # By the gap equation, about half of the roots have left the levels at this coupling.
    highest = jnp.max(jnp.where(state > 0, z, -jnp.inf))
    gap = _HALFWAY_GAP * (highest - jnp.min(jnp.where(active, z, jnp.inf)))
    halfway = 1 / jnp.sum(jnp.where(active, slots / jnp.hypot(z - highest, gap), 0))
    lowest = model.uniform & (highest <= jnp.min(jnp.where(state < slots, z, jnp.inf)))
    return Setup(
        problem,
        tilt_of(problem),
        weak,
        Roots(anchor, residue[anchor] * offset, present),
        z[anchor[0]] + slots @ (z - z[anchor[0]]) / total,
        collapsed,
        _STRONG * level_range(z, active)[1] * jnp.sqrt(pairs) / total,
        jnp.where(lowest & (pairs > 0), jnp.maximum(halfway, weak), jnp.inf),
    )


def system_and_rate(model: Model, setup: Setup, path: Path, t: Array) -> tuple[System, System]:
    return observables.system_and_rate(
        model, setup.problem, path.unit * t, setup.tilt, path.displacement(t)
    )


def origin(setup: Setup) -> steps.Position:
    """The start of a path at g = 0. Its velocity is left for the corrector to find."""
    roots = setup.uncoupled
    t = jnp.full(setup.centre.shape, ORIGIN)
    return steps.start(roots, t, jnp.zeros_like(roots.offset), 0.1)


class Plan(NamedTuple):
    """A path, with t = sinh(direction × p), and the position at which p is `begin`."""

    path: Path
    direction: Array
    begin: Array
    start: steps.Position


def plan(setup: Setup, g: Array, tilt_sign: Array) -> Plan:
    """Choose the path to the couplings [G, lanes] that are not NaN. They share a sign."""
    weakest, strongest = jnp.nanmin(jnp.abs(g), axis=0), jnp.nanmax(jnp.abs(g), axis=0)
    repels = jnp.any(g < 0, axis=0)
    unit = jnp.where(repels, -1, 1) * setup.weak_coupling
    target = strongest / setup.weak_coupling
    path = Path(unit, target, tilt_sign)

    strong = ~repels & (tilt_sign == 0) & (weakest > setup.weak_coupling)
    first_g = jnp.maximum(setup.strong_coupling, 1.1 * strongest)
    passes_fewer = jnp.sqrt(weakest) * jnp.sqrt(strongest) > setup.halfway
    # Tight clusters make the way from g = 0 long, whether or not roots collide on it.
    saving = jnp.arcsinh(weakest / setup.weak_coupling) - jnp.log(first_g / strongest)
    is_shorter = saving > _LENGTH_OF_A_COLLISION * jnp.sum(setup.problem.state, axis=0)
    strong &= passes_fewer | (is_shorter & jnp.isfinite(setup.halfway))
    weak = origin(setup)
    home = bethe.at_anchor(setup.problem.z, weak.point.anchor)
    roots = weak.point._replace(offset=setup.collapsed + (setup.centre - home) / first_g)
    t = first_g / unit
    start = select(strong, steps.start(roots, t, weak.differences[0], 0.1 * t), weak)
    return Plan(path, jnp.where(strong, -1.0, 1.0), jnp.where(strong, -jnp.arcsinh(t), 0), start)
