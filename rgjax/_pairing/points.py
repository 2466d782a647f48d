"""What every solver of a pairing model takes and returns.

A batch is the first axis: problems are [B, L], and their couplings [B, G] in outward order.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgjax._continuation.chebyshev import NODES
from rgjax._equations.observables import Observables
from rgjax._limits import RAPIDITY_SUM_TOLERANCE
from rgjax._models.model import Model, Roots
from rgjax._models.problem import Problem, is_valid
from rgjax._models.rational import RATIONAL
from rgjax._numerics.layout import Layout
from rgjax._numerics.planar import Planar
from rgjax._numerics.trees import nan_unless
from rgjax._polynomial import trajectories
from rgjax._polynomial.finders import FINDERS
from rgjax._polynomial.polynomial import Finder
from rgjax._runtime.operations import Axes
from rgjax._status import Status


class Options(NamedTuple):
    """The static choices of a solve.

    Attributes:
        capacity: The number of pairs; a state may hold fewer, unless the Λ engine finds its roots.
        layout: How the work is arranged on the device.
        method: The name of a solver.
        lambdas: Whether Λ is kept.
        occupations: Whether Λ, the occupations and the pairing amplitude are kept.
        rapidities: Whether the rapidities are kept.
        root_finder: For the Baxter polynomial.
        nodes: Whether the rapidity engine's own solutions are kept, for derivatives.
        model: The Hamiltonian.
        reports: Whether the program tells how far it has come.
        compact: Whether short loops stay loops: quicker to compile, slower to run.
        circles: Whether rapidities close to a collision are found from a circle around it. If not,
            such a point fails, and the program is quicker to compile.
        tight: Whether an eager solve of a very small problem is padded less than usual.
    """

    capacity: int
    layout: Layout
    method: str = "auto"
    lambdas: bool = True
    occupations: bool = True
    rapidities: bool = False
    root_finder: Finder = FINDERS["aberth"]
    nodes: bool = False
    model: Model = RATIONAL
    reports: bool = False
    compact: bool = False
    circles: bool = True
    tight: bool = False

    @property
    def keeps_lambdas(self) -> bool:
        return self.lambdas or self.occupations

    def kept(self, values: Observables) -> Observables:
        if not self.occupations:
            values = values._replace(occupations=None, pairing=None)
        return values if self.keeps_lambdas else values._replace(lambdas=None)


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
    its solutions around each coupling and at it, and how a tilted route moves each level.
    """

    values: Observables
    rapidities: Any
    error: Array
    status: Array
    handed_over: Array
    nodes: Nodes | None = None
    roots: Roots | None = None
    tilt: Array | None = None


@functools.lru_cache(maxsize=256)
def axes_of_points(options: Options, dtype: str = "float64") -> Points:
    """The axes of one problem's `Points`: G couplings, L levels, M pairs and K nodes."""

    def roots(letters: str) -> Any:
        return Roots(*(Axes(letters, x) for x in ("int32", "complex128", "bool")))  # type: ignore[arg-type]

    values = options.kept(Observables(*(Axes(x, dtype) for x in ("G", "G", "GL", "GL"))))
    rapidities = Axes("GM", "complex128") if options.rapidities else None
    fields: list[Any] = [values, rapidities, Axes("G"), Axes("G", "int8"), Axes("G", "bool")]
    if options.nodes:
        around: list[Any] = [Axes("GK", "complex128")] * 4
        fields += Nodes(roots("GKM"), *around), rapidities and roots("GM"), Axes("GL")
    return Points(*fields)


def lengths_of_points(options: Options) -> dict[str, int]:
    """The lengths of those axes that the options fix."""
    return {"M": options.capacity, "K": NODES}


@functools.lru_cache(maxsize=256)
def types_of_points(options: Options, levels: int, couplings: int, dtype: np.dtype) -> Points:
    """The shapes and dtypes of one problem's `Points`."""
    lengths = lengths_of_points(options) | {"L": levels, "G": couplings}
    return jax.tree.map(lambda axes: axes.of(lengths), axes_of_points(options, dtype.name))


def with_blank_nodes(options: Options, problem: Problem, points: Points) -> Points:
    """The points, with empty room for the rapidity engine's nodes if derivatives need them."""
    count, couplings = points.status.shape
    types = types_of_points(options, problem.z.shape[1], couplings, problem.z.dtype)
    nodes, roots, tilt = jax.tree.map(
        lambda x: jnp.zeros((count, *x.shape), x.dtype), (types.nodes, types.roots, types.tilt)
    )
    return points._replace(nodes=nodes, roots=roots, tilt=tilt)


def valid_points(options: Options, problem: Problem, g: Any) -> Any:
    """[B, G]: whether the inputs can be solved at all. Takes JAX or NumPy arrays."""
    valid = is_valid(problem, options.capacity)[:, None] & (abs(g) < np.inf)
    return valid & (problem.z > 0).all(axis=1, keepdims=True) if options.model.positive else valid


def unsolved(options: Options, problem: Problem, g: Array) -> Points:
    valid = valid_points(options, problem, g)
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
