"""What every solver of a pairing model takes and returns.

A batch is the first axis: problems are [B, L], and their couplings [B, G]. An engine takes those in
outward order: g ≥ 0 rising, and then g < 0 falling.
"""

import functools
from fractions import Fraction
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from rgjax._continuation.chebyshev import NODES
from rgjax._equations.observables import Observables
from rgjax._limits import RAPIDITY_SUM_TOLERANCE
from rgjax._models.model import Model, Roots
from rgjax._models.problem import Problem, is_valid
from rgjax._models.rational import RATIONAL
from rgjax._numerics.layout import Layout
from rgjax._numerics.placement import Devices
from rgjax._numerics.planar import Planar
from rgjax._numerics.trees import nan_unless
from rgjax._polynomial import trajectories
from rgjax._polynomial.polynomial import Finder
from rgjax._status import Status


class Options(NamedTuple):
    """The static choices of a solve.

    Attributes:
        capacity: The number of pairs; a state may hold fewer, unless the Λ engine finds its roots.
        layout: How the work is arranged on the device.
        method: The name of a solver.
        lambdas: Whether Λ is kept.
        occupations: Whether the occupations and the pairing amplitude are kept.
        charges: Whether the conserved charges are kept, which needs Λ.
        rapidities: Whether the rapidities are kept.
        root_finder: One that the caller has chosen, which must then find the roots at every point.
        nodes: Whether the rapidity engine's own solutions are kept, for derivatives.
        model: The Hamiltonian.
        reports: Whether the program tells how far it has come.
        outward: Whether the couplings are known to be in outward order already.
        trajectories: Whether the rapidities are ordered so that each is continuous in g.
        devices: Those that the caller has chosen for work outside `jit`.
        inverses: 1/g, where the caller knows it more exactly than g itself tells; empty if it
            matters so exactly, but is traced.
    """

    capacity: int
    layout: Layout
    method: str = "auto"
    lambdas: bool = True
    occupations: bool = True
    charges: bool = False
    rapidities: bool = False
    root_finder: Finder | None = None
    nodes: bool = False
    model: Model = RATIONAL
    reports: bool = False
    outward: bool = False
    trajectories: bool = True
    devices: Devices | None = None
    inverses: tuple[Fraction, ...] | None = None

    def kept(self, values: Observables) -> Observables:
        if not self.occupations:
            values = values._replace(occupations=None, pairing=None)
        return values if self.lambdas else values._replace(lambdas=None)


class Nodes(NamedTuple):
    """Solutions [K, ...] around one real coupling, at which the roots may collide.

    Any observable there is the real part of its sum over the nodes, with these weights. When that
    coupling changes, those of the nodes follow at their `rate`.
    """

    roots: Roots
    coupling: Array
    rate: Array
    displacement: Array
    weight: Array


class Points(NamedTuple):
    """Results [B, G, ...]; NaN unless the status is OK, and None where not kept.

    The last three serve derivatives at the points that were `handed_over` to the rapidity engine:
    its solutions around each coupling and at it, and how a tilted path moves each level.
    """

    values: Observables
    rapidities: Any
    error: Array
    status: Array
    handed_over: Array
    charges: Array | None = None
    nodes: Nodes | None = None
    roots: Roots | None = None
    tilt: Array | None = None


def types_of_roots(*shape: int) -> Roots:
    return Roots._make(jax.ShapeDtypeStruct(shape, x) for x in (np.int32, complex, bool))


@functools.lru_cache(maxsize=256)
def types_of_points(options: Options, levels: int, couplings: int, dtype: np.dtype) -> Points:
    """The shapes and dtypes of one problem's `Points`."""

    def each(kind: DTypeLike, *shape: int) -> Any:
        return jax.ShapeDtypeStruct((couplings, *shape), kind)

    pairs, number, of_levels = options.capacity, each(dtype), each(dtype, levels)
    values = options.kept(Observables(number, number, of_levels, of_levels))
    rapidities = each(complex, pairs) if options.rapidities else None
    charges = of_levels if options.charges else None
    types = Points(values, rapidities, each(float), each(np.int8), each(bool), charges)
    if not options.nodes:
        return types
    nodes = Nodes(types_of_roots(couplings, NODES, pairs), *[each(complex, NODES)] * 4)
    roots = types_of_roots(couplings, pairs) if options.rapidities else None
    return types._replace(nodes=nodes, roots=roots, tilt=each(float, levels))


def with_blank_nodes(options: Options, problem: Problem, points: Points) -> Points:
    """The points, with empty room for the rapidity engine's nodes if derivatives need them."""
    if points.nodes is not None:
        return points
    count, couplings = points.status.shape
    types = types_of_points(options, problem.z.shape[1], couplings, problem.z.dtype)
    nodes, roots, tilt = jax.tree.map(
        lambda x: jnp.zeros((count, *x.shape), x.dtype), (types.nodes, types.roots, types.tilt)
    )
    return points._replace(nodes=nodes, roots=roots, tilt=tilt)


def unsolved(options: Options, problem: Problem, g: Array) -> Points:
    valid = is_valid(problem, options.capacity)[:, None] & jnp.isfinite(g)
    if options.model.positive:
        valid &= jnp.all(problem.z > 0, axis=1, keepdims=True)
    scalar = jnp.full(g.shape, jnp.nan)
    vector = jnp.full((*g.shape, problem.z.shape[1]), jnp.nan)
    roots = jnp.full((*g.shape, options.capacity), complex(jnp.nan, jnp.nan))
    return Points(
        options.kept(Observables(scalar, scalar, vector, vector)),
        roots if options.rapidities else None,
        scalar,
        jnp.where(valid, Status.PATH_LOST, Status.INVALID_INPUT).astype(jnp.int8),
        jnp.zeros_like(valid),
    )


def masked(points: Points) -> Points:
    kept = points.values, points.rapidities, points.error
    values, rapidities, error = nan_unless(points.status == Status.OK, kept)
    return points._replace(values=values, rapidities=rapidities, error=error)


def in_trajectories(options: Options, problem: Problem, g: Array, points: Points) -> Points:
    """The points with their rapidities reordered, so that each column is continuous in g."""
    side_by_side = options.layout.couplings(len(g) * options.capacity**2)
    connect = functools.partial(trajectories.connect, side_by_side=side_by_side)
    columns = jax.vmap(connect)(problem, g, points.rapidities)
    rapidities, roots = jax.tree.map(
        lambda x: jnp.take_along_axis(x, columns, axis=2), (points.rapidities, points.roots)
    )
    return points._replace(rapidities=rapidities, roots=roots)


def is_open(status: Any) -> Any:
    """Whether another solver might yet succeed. Takes JAX or NumPy arrays."""
    return (status != Status.OK.value) & (status != Status.INVALID_INPUT.value)


def sums_to(total: Planar, energy: Array, scale: Array) -> Array:
    """Whether the sum of the rapidities is the energy."""
    miss = total - Planar.of(energy)
    return jnp.abs(miss.re) + jnp.abs(miss.im) <= RAPIDITY_SUM_TOLERANCE * scale
