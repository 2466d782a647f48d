"""Run the Λ engine on a batch of problems, and hand the rest to the rapidity engine.

Here a batch is the first axis: problems are [B, L], and their couplings [B, G] in outward order.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rgjax._continuation.taylor import continue_lambdas
from rgjax._core import detour
from rgjax._equations import bethe
from rgjax._equations.observables import Errors, Observables
from rgjax._limits import ENERGY_TOLERANCE
from rgjax._models.problem import Problem, accuracy_scale, is_degenerate, is_valid
from rgjax._numerics import lanes
from rgjax._numerics.layout import Layout
from rgjax._numerics.trees import is_traced, nan_unless, where_rows
from rgjax._polynomial import baxter
from rgjax._polynomial.finders import FINDERS
from rgjax._solvers import rapidities as rapidity_engine
from rgjax._status import Status

# Beyond this many pairs the Baxter polynomial has no digits left, so `auto` does not try it.
BAXTER_PAIRS = 24


class Options(NamedTuple):
    """The static choices of a solve.

    Attributes:
        capacity: The number of pairs.
        layout: How the work is arranged on the device.
        method: "auto", "lambda" or "rapidity".
        lambdas: Whether Λ is kept.
        occupations: Whether Λ, the occupations and the pairing amplitude are kept.
        rapidities: Whether the rapidities are kept.
        root_finder: The method for the Baxter polynomial.
        padded: Whether a state may hold fewer pairs than `capacity`.
        nodes: Whether the rapidity engine's solutions are kept, for derivatives.
    """

    capacity: int
    layout: Layout
    method: str = "auto"
    lambdas: bool = True
    occupations: bool = True
    rapidities: bool = False
    root_finder: str = "aberth"
    padded: bool = False
    nodes: bool = False

    @property
    def pairs(self) -> int | None:
        return None if self.padded else self.capacity

    @property
    def uses_baxter(self) -> bool:
        small = 0 < self.capacity <= BAXTER_PAIRS
        return self.rapidities and (small or (self.capacity > 0 and self.method == "lambda"))

    @property
    def hands_over(self) -> bool:
        return self.method != "lambda" and self.capacity > 0

    def kept(self, values: Observables) -> Observables:
        dropped = [] if self.occupations else ["occupations", "pairing"]
        dropped += [] if self.occupations or self.lambdas else ["lambdas"]
        return values._replace(**dict.fromkeys(dropped))  # type: ignore[arg-type]


class Points(NamedTuple):
    """Results [B, G, ...]; NaN unless the status is OK, and None where not kept."""

    values: Observables
    rapidities: Array | None
    error: Array
    status: Array
    handed_over: Array
    nodes: detour.Nodes | None = None
    roots: bethe.Roots | None = None


def _masked(points: Points) -> Points:
    kept = points.values, points.rapidities, points.error
    values, rapidities, error = nan_unless(points.status == Status.OK, kept)
    return points._replace(values=values, rapidities=rapidities, error=error)


def _unsolved(options: Options, problem: Problem, g: Array) -> Points:
    """Blank points for the rapidity engine to fill."""
    valid = is_valid(problem, options.capacity)[:, None] & jnp.isfinite(g)
    scalar = jnp.full(g.shape, jnp.nan)
    vector = jnp.full((*g.shape, problem.z.shape[1]), jnp.nan)
    return Points(
        options.kept(Observables(scalar, scalar, vector, vector)),
        jnp.full((*g.shape, options.capacity), jnp.nan, complex) if options.rapidities else None,
        scalar,
        jnp.where(valid, Status.PATH_LOST, Status.INVALID_INPUT).astype(jnp.int8),
        jnp.zeros_like(valid),
    )


def _lambda_chunk(options: Options, problem: Problem, g: Array) -> Points:
    blank = _unsolved(options, problem, g)
    if options.method == "rapidity" and options.hands_over:
        return blank
    valid = blank.status != Status.INVALID_INPUT
    if options.capacity == 0:
        # With no pair, Λ = 0 whatever the levels.
        problem = problem._replace(slots=jnp.zeros_like(problem.slots))
    degenerate = is_degenerate(problem)[:, None]
    z, active, state = problem.z.T, problem.slots.T > 0, problem.state.T
    uses_baxter = options.uses_baxter and options.capacity <= len(z)
    follow = functools.partial(
        continue_lambdas, lambdas=options.lambdas or uses_baxter, slopes=options.occupations
    )
    reachable = jnp.where(valid & ~degenerate, g, jnp.nan).T
    width = options.layout.lanes(len(z), g.shape[1])
    curves = lanes.in_groups(follow, width, z, active, state, reachable)
    rapidities = blank.rapidities
    if uses_baxter:
        assert curves.lambdas is not None
        rapidities = baxter.rapidities(
            z,
            active,
            state,
            g.T,
            curves.lambdas,
            options.capacity,
            FINDERS[options.root_finder],
            options.layout.lanes(math.isqrt(len(z) * options.capacity), 1),
        ).transpose(2, 0, 1)

    found = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), curves)
    values = Observables(found.energy, found.energy, found.lambdas, found.lambdas)
    if options.occupations:
        occupations = found.lambdas - g[..., None] * found.lambda_slopes
        values = values._replace(pairing=-found.energy_slope, occupations=occupations)

    scale = accuracy_scale(problem, g, found.energy)
    accurate = found.energy_error <= ENERGY_TOLERANCE * scale
    status = jnp.where(accurate, Status.OK, Status.PRECISION_LOST)
    if rapidities is not None:
        summed = rapidity_engine.sums_to(rapidities, found.energy, scale)
        status = jnp.where(accurate & ~summed, Status.RAPIDITIES_FAILED, status)
    status = jnp.where(degenerate, Status.DEGENERATE_LEVELS, status)
    status = jnp.where(valid, status, Status.INVALID_INPUT).astype(jnp.int8)
    return Points(options.kept(values), rapidities, found.energy_error, status, blank.handed_over)


def _in_chunks(function: Callable[..., Points], size: int, *batch: Any) -> Points:
    """Map over equal chunks of at most `size` problems, padding the last with copies."""
    total = len(jax.tree.leaves(batch)[0])
    count = -(-total // size)
    if count <= 1:
        return function(*batch)

    def split(x: Array) -> Array:
        padded = jnp.concatenate([x, jnp.repeat(x[-1:], count * size - total, axis=0)])
        return padded.reshape(count, size, *x.shape[1:])

    points = lax.map(lambda chunk: function(*chunk), jax.tree.map(split, batch))
    return jax.tree.map(lambda x: x.reshape(count * size, *x.shape[2:])[:total], points)


def _lambda_batch(options: Options, problem: Problem, g: Array) -> Points:
    size = options.layout.lanes(problem.z.shape[1], g.shape[1])
    if options.uses_baxter:
        # Roots are fewer than levels, so more problems fit side by side.
        wider = options.layout.lanes(options.capacity, g.shape[1])
        size = max(size, min(wider, len(g) // size * size))
    return _in_chunks(functools.partial(_lambda_chunk, options), size, problem, g)


@functools.partial(jax.jit, static_argnums=0)
def lambda_pass(options: Options, problem: Problem, g: Array) -> Points:
    """The Λ engine alone."""
    return _masked(_lambda_batch(options, problem, g))


def needs_handover(status: Any) -> Any:
    """Takes JAX or NumPy arrays."""
    return (status != Status.OK.value) & (status != Status.INVALID_INPUT.value)


def _witness(options: Options, problem: Problem, g: Array) -> rapidity_engine.Witness:
    """The Λ engine's word on which state is meant, where only the rapidities are missing."""
    if not options.rapidities or options.method == "rapidity":
        return rapidity_engine.no_witness(problem, g)
    unknown = jnp.full(len(g), jnp.inf)
    full = options._replace(occupations=True, rapidities=False)
    points = _lambda_chunk(full, jax.tree.map(lambda x: x[None], problem), g[None])
    points = jax.tree.map(lambda x: x[0], points)
    occupation_error = jnp.where(points.status == Status.OK, 1e-7, unknown)
    return rapidity_engine.Witness(points.values, Errors(points.error, occupation_error, unknown))


def _rescue(options: Options, problem: Problem, g: Array, points: Points) -> Points:
    """Replace what the Λ engine could not vouch for, in one problem."""
    wanted = needs_handover(points.status)
    visits, rapidities, status = rapidity_engine.solve(
        problem, g, wanted, _witness(options, problem, g), options.capacity, options.rapidities
    )
    rescued = Points(options.kept(visits.values), rapidities, visits.errors.energy, status, wanted)
    if options.nodes:
        rescued = rescued._replace(nodes=visits.nodes, roots=visits.roots)
    points = where_rows(wanted, _masked(rescued), points)
    if points.rapidities is None:
        return points
    return points._replace(rapidities=rapidity_engine.connected(problem, g, points.rapidities))


def _with_blank_nodes(options: Options, points: Points) -> Points:
    def roots(*shape: int) -> bethe.Roots:
        shape = (*points.status.shape, *shape, options.capacity)
        return bethe.Roots(*(jnp.zeros(shape, kind) for kind in (jnp.int32, complex, bool)))

    heights = jnp.zeros((*points.status.shape, len(detour.HEIGHTS)))
    nodes = detour.Nodes(roots(len(detour.HEIGHTS)), heights, heights)
    return points._replace(nodes=nodes, roots=roots())


@functools.partial(jax.jit, static_argnums=0)
def rapidity_pass(options: Options, problem: Problem, g: Array, points: Points) -> Points:
    """Gather the problems with points left over, and solve only those, a group at a time."""
    if options.nodes:
        points = _with_blank_nodes(options, points)
    hard = jnp.any(needs_handover(points.status), axis=1)
    group = min(len(hard), options.layout.group(problem.z.shape[1]))
    queue = jnp.argsort(~hard)
    rescue = functools.partial(_rescue, options)

    def rescue_group(turn: Array, current: Points) -> Points:
        rows = queue[turn] if group == 1 else lax.dynamic_slice_in_dim(queue, turn * group, group)
        chosen = jax.tree.map(lambda x: x[rows], (problem, g, points))
        rescued = rescue(*chosen) if group == 1 else jax.vmap(rescue)(*chosen)
        return jax.tree.map(lambda column, new: column.at[rows].set(new), current, rescued)

    return lax.fori_loop(0, -(-jnp.sum(hard) // group), rescue_group, points)


@functools.cache
def _fused(options: Options) -> Callable[[Problem, Array], Points]:
    """Both passes as one program. `vmap` widens its batch, and so keeps the gathering."""

    @jax.custom_batching.custom_vmap
    def both(problem: Problem, g: Array) -> Points:
        points = lambda_pass(options._replace(nodes=False), problem, g)
        return rapidity_pass(options, problem, g, points) if options.hands_over else points

    @both.def_vmap
    def widen(size: int, batched: list, *arguments: Any) -> tuple[Points, Any]:
        def merge(x: Array, is_batched: bool) -> Array:
            x = x if is_batched else jnp.broadcast_to(x, (size, *x.shape))
            return x.reshape(size * x.shape[1], *x.shape[2:])

        inner = arguments[1].shape[-2]
        points = both(*jax.tree.map(merge, list(arguments), batched))
        points = jax.tree.map(lambda x: x.reshape(size, inner, *x.shape[1:]), points)
        return points, jax.tree.map(lambda _: True, points)

    return jax.jit(both)


def solve_batch(options: Options, problem: Problem, g: Array) -> Points:
    """Solve a batch. Called eagerly, this compiles the rapidity engine only if it is needed."""
    if is_traced(problem, g):
        return _fused(options)(problem, g)
    points = lambda_pass(options._replace(nodes=False), problem, g)
    if options.hands_over and (
        is_traced(points) or needs_handover(jax.device_get(points.status)).any()
    ):
        return rapidity_pass(options, problem, g, points)
    return points
