"""States of a model that has avoided crossings too narrow to see, at whole values of 1/g.

A path that steps over such a crossing lands on another state, and nothing in its series shows it.
But no two states ever meet while g is real and the levels keep their order, so every such path
gives the same state. This one lifts all levels far above zero, where the crossings are wide, goes
to a *home* halfway between two resonances, and lowers the levels there:

    g = g_home σ(p),    lift = C σ(p₀ − p),    σ(p) = 1/(1 + exp(−p)).

A coupling is then reached from the home beside it. One that is close to a resonance is also reached
from the other side, and the two must agree. They may differ in the pairs on a level at zero, whose
crossings have no width: each side is then right up to the resonance, and their mean is right on it.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgjax._continuation import newton, panels, steps
from rgjax._equations import bethe, observables
from rgjax._models import zero_level
from rgjax._models.model import Model, Roots, System
from rgjax._models.problem import Problem
from rgjax._numerics.scalars import EPS
from rgjax._numerics.trees import Values, array_module, select, take, where_rows
from rgjax._pairing.paths import Plan, Setup
from rgjax._pairing.points import Options

# The narrowest crossings, in 1/g, that each engine is sure to notice.
SEEN_BY_TAYLOR, SEEN_BY_PANELS = 1e-3, 0.03
# A home lies this far above a whole 1/g. It is not ½, where regular spectra have collisions.
_HOME = 0.4721
_CLOSE = 0.02
_SAME = 1e-6
_SURE_TO_SHOW = 100.0  # the factor by which the estimate of a width may be too large
# The path starts at this share of the weakest scale of g, and ends with a lift of this share of the
# lowest level.
_FIRST_G, _LAST_LIFT = 1e-3, 1e-7


def hidden(model: Model, problem: Problem, g: Array, seen: float) -> Array:
    """[B, G]: whether a crossing narrower than `seen` may lie on the way to g."""
    if model.narrowest_crossing is None:
        return jnp.zeros(g.shape, bool)
    passes = jnp.abs(g) * jnp.sum(problem.slots, axis=1, keepdims=True) > 1
    return passes & (model.narrowest_crossing(problem) < seen)[:, None]


def _offsets(g: Values) -> tuple[Values, Values]:
    """The nearest resonance in 1/|g|, and how far g is from it. Takes JAX or NumPy arrays."""
    xp = array_module(g)
    nearest = xp.maximum(xp.round(1 / abs(g)), 1)
    return nearest, 1 / abs(g) - nearest


def distance(g: Values) -> Values:
    """How far 1/g is from the nearest resonance; NaN at g = 0."""
    with np.errstate(all="ignore"):
        return abs(_offsets(g)[1])


def is_on_it(resonance: Any, offset: Any) -> Any:
    """Whether 1/g is on the resonance within rounding, as g = 1/3 is, though no double hits it."""
    return abs(offset) <= 4 * EPS * abs(resonance)


def from_both_sides(model: Model, problem: Problem, g: Array, wanted: Array) -> tuple[Array, ...]:
    """Each coupling twice, to be reached from the home on either side of its resonance.

    Returns the couplings [B, 2G], which of them are wanted, and 1/g at their homes. That is 0 for a
    coupling that needs no home.
    """
    needs, (nearest, offset) = hidden(model, problem, g, SEEN_BY_PANELS), _offsets(g)
    below = offset < 0
    homes = [jnp.where(needs, jnp.sign(g) * (nearest - x + _HOME), 0) for x in (below, ~below)]
    twice = wanted & needs & (jnp.abs(offset) < _CLOSE)
    return jnp.hstack([g, g]), jnp.hstack([wanted, twice]), jnp.hstack(homes)


def _only_the_zero_level_crosses(model: Model, problem: Problem, own: Any, other: Any) -> Array:
    """[B, G]: whether a level at zero accounts for the difference between the two sides.

    Its pairs must differ, and any crossing of other levels must be wide enough to have shown.
    """
    assert model.narrowest_crossing is not None
    at_zero = zero_level.stands_for_zero(problem.z)
    moved = jnp.sum(at_zero[:, None] * (own.values.occupations - other.values.occupations), axis=2)
    lowest = jnp.min(jnp.where(at_zero, jnp.inf, problem.z), axis=1, keepdims=True)
    width = model.narrowest_crossing(problem._replace(z=jnp.where(at_zero, lowest / 2, problem.z)))
    # A crossing adds about the square of its width to the last terms of a series.
    unseen = _SURE_TO_SHOW * jnp.sqrt(jnp.maximum(own.tail, other.tail))
    return (jnp.abs(moved) > 0.5) & (width[:, None] > unseen)


def judged(
    model: Model, problem: Problem, found: Any, g: Array, wanted: Array, homes: Array
) -> tuple[Any, Array]:
    """What was found [B, G] from the near side, and whether the far side confirms it.

    An unseen crossing within a panel is a pole in its series, which grows from the panel's width
    to g's distance from it.
    """
    count = g.shape[1] // 2
    near, far = (take(found, (slice(None), x)) for x in (slice(count), slice(count, None)))
    own, other = near.covered, far.covered
    agree = jnp.max(jnp.abs(own.values.occupations - other.values.occupations), axis=2) <= _SAME
    has_both = wanted[:, count:] & jnp.isfinite(other.tail)
    jumps = has_both & _only_the_zero_level_crosses(model, problem, own, other)
    agree, g = (agree & has_both) | jumps, g[:, :count]
    nearest, offset = _offsets(g)
    means = jax.tree.map(lambda a, b: (a + b) / 2, own.values, other.values)
    larger = jax.tree.map(jnp.maximum, own.errors, other.errors)
    values, errors = where_rows(jumps & is_on_it(nearest, offset), (means, larger), own[:2])
    own = own._replace(values=values, errors=errors)
    place = near.direction * jnp.arcsinh(1 / (nearest * jnp.abs(near.path.unit)))
    crosses = (homes[:, :count] != 0) & (jnp.abs(place - own.centre) <= own.half_width)
    growth = own.half_width / jnp.abs(g * offset)
    growth = jnp.where(agree | ~crosses, 1, jnp.clip(growth, 1, 1e100))
    # The equations add 1/g to a whole number. What that rounds away may be too smooth to show.
    whole = jnp.sum(problem.slots, axis=1, keepdims=True) + 2
    rounding = EPS / 2 * whole * jnp.abs(g * own.values.pairing)
    errors = own.errors._replace(
        energy=own.errors.energy * growth + rounding, occupations=own.errors.occupations * growth**2
    )
    return near._replace(covered=own._replace(errors=errors)), agree | ~wanted[:, count:]


def short_of_resonance(margin: Array, home: Array, g: Array) -> Array:
    """A margin that ends the panels before a resonance, unless one of the couplings is close."""
    offset = jnp.abs(_offsets(g)[1])
    clear = (home != 0) & (jnp.nanmin(offset, axis=0) >= _CLOSE)
    return jnp.where(
        clear, jnp.minimum(margin, jnp.nanmin(offset * jnp.abs(g), axis=0) / 2), margin
    )


def _at_home(options: Options, setup: Setup, home: Array) -> Roots:
    """The roots at g = 1/home in the lanes where that is not NaN; NaN if they are not reached."""
    model, problem = options.model, setup.problem
    lowest, highest = jnp.min(problem.z, axis=0), jnp.max(problem.z, axis=0)
    height = highest * jnp.maximum(jnp.sum(problem.state, axis=0), 1)
    turning = jnp.log(1 + 2 * jnp.abs(home)) + 2
    # The upper level of a gap sets its weak coupling, which the lift lowers in proportion.
    upper = jnp.minimum(zero_level.next_above(problem.z.T, lowest[:, None])[:, 0], highest)
    begin = jnp.log(_FIRST_G * setup.weak_coupling * upper / height * jnp.abs(home))
    end = turning + jnp.log(height / (_LAST_LIFT * lowest))

    def lift(p: Array) -> Array:
        return height / (1 + jnp.exp(p - turning))

    def path(p: Array) -> System:
        g = 1 / (home * (1 + jnp.exp(-p)))
        return observables.system_and_rate(model, problem, g, jnp.ones_like(problem.z), lift(p))[0]

    def sample(roots: Roots, p: Array) -> tuple[Array, Array]:
        lifted = problem._replace(z=problem.z + lift(p))
        return observables.lambdas_from_roots(model, lifted, bethe.to_poles(path(p), roots))

    roots, own = setup.uncoupled, bethe.at_anchor(problem.z, setup.uncoupled.anchor)
    roots = roots._replace(offset=roots.offset * model.residue(own + height) / model.residue(own))
    origin = steps.start(roots, begin, jnp.zeros_like(roots.offset), 0.1)
    covered, _ = panels.cover(
        newton.corrector(path),
        origin,
        begin,
        lambda p: p,
        sample,
        problem.z,
        end[None],
        jnp.full(home.shape, 0.25),
        600 + 60 * options.capacity,
        panels.uncovered(problem.z, origin, 1, nearest=True, nodes=False),
    )
    assert covered.nearest is not None
    found = take(covered.nearest.point, 0)
    return found._replace(offset=jnp.where(jnp.isfinite(covered.tail[0]), found.offset, jnp.nan))


def from_home(options: Options, setup: Setup, plan: Plan, home: Array, g: Array) -> Plan:
    """The `plan`, changed where there is a home. The couplings g lie on one side of it."""
    needs = home != 0
    roots = _at_home(options, setup, jnp.where(needs, home, jnp.nan))
    t = 1 / (home * plan.path.unit)
    direction = jnp.where(jnp.any(g * home >= 1, axis=0), 1.0, -1.0)
    start = steps.start(roots, t, jnp.zeros_like(roots.offset), 0.01 * t)
    return select(needs, Plan(plan.path, direction, direction * jnp.arcsinh(t), start), plan)
