"""Overlaps and matrix elements as one M × M determinant, in double precision.

Slavnov's determinant (see arXiv:1706.05511) is that of a's Baxter operator, on polynomials modulo
Π (x − b_μ). In the Lagrange basis at the roots b_μ of the other state, with λ = Λ/g, it is

    A = G + (1/g_a − 1/g_b) D − diag Σ_j d_j (λᵃ_j − λᵇ_j)/(b_μ − z_j),

where G is Gaudin's matrix, the Jacobian of b's equations, and D differentiates. So a enters
through Λ alone: shared roots and g_a = 0 are regular. For the vectors Π g Σ_j S_j⁺/(z_j − E_ν)|0⟩,

    ⟨a|b⟩ = det(g_a g_b A),    ⟨a|S_j⁺|b⟩ = g d_j (λᵃ_j − λᵇ_j) det(g² A),
    ⟨a|N_j|b⟩ = d_j (λᵃ_j − λᵇ_j) ⟨a|b⟩/(1/g_a − 1/g_b),

the last because each is an eigenstate of its own charges. Lengths here are in units of g_b, and
the digits last longest if a has the weaker coupling.

If a lacks one slot of level j, its Baxter operator feels the further field u_μ = 1/(z_j − b_μ), and

    A = G + diag(u) D − diag Σ_i (dᵃ_i λᵃ_i − dᵇ_i λᵇ_i)/(b_μ − z_i).

Then det(g² A) is the overlap of a with the part of b in which that slot is empty. In the part where
it is full, each root in turn has put its pair there. For an a of M − 1 pairs A is singular, and the
sum over the roots is det(g² A + g u 1ᵀ).

Every result is real. So the roots and the matrices are given complex noise, as large as their
rounding errors, and the imaginary part that comes out is a sample of the error.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from rgjax._equations import bethe, implicit
from rgjax._models.model import Roots
from rgjax._models.problem import Problem, level_range, same_shell
from rgjax._models.rational import RATIONAL
from rgjax._numerics import lapack
from rgjax._numerics.scalars import EPS, magnitude, reciprocal
from rgjax._overlaps.quantities import Quantity
from rgjax._overlaps.states import States

_NOISE = 2 * EPS
_GOLDEN = 0.6180339887498949
_LINEAR = 1e-6  # an error, in a root or a norm, beyond which noise no longer measures it
NEARLY_EQUAL = 1e-3  # couplings, whose distinct states are then nearly orthogonal
_FAR = 2.0  # from the levels, against their width


class Prepared(NamedTuple):
    """One state's share of the work. Matrices are scaled by the `clearance` on both sides.

    Attributes:
        weighted: d_j Λ_j.
        to_levels: [j, μ], which with `monopole` [μ] Σ_j w_j gives Σ_j w_j/(b_μ − z_j).
        diagonal: ⟨N_j⟩, then ⟨P†P⟩.
        sound: Whether the noise is small enough to measure the error.
    """

    z: Array
    slots: Array
    g: Array
    roots: Roots
    label: Array
    weighted: Array
    log_norm: Array
    sound: Array
    gaudin: Array
    derivative: Array
    to_levels: Array
    monopole: Array
    clearance: Array
    diagonal: Array


def _noise(sizes: Array, seed: Array | float) -> Array:
    """Of those sizes times twice the rounding unit, with phases that follow no pattern."""
    index = jnp.arange(1.0, sizes.size + 1).reshape(sizes.shape) + 7.3 * seed
    return lax.stop_gradient(sizes) * _NOISE * jnp.exp(2j * jnp.pi * (index**2 * _GOLDEN % 1))


def _with_noise(matrix: Array, diagonal_sizes: Array, seed: Array) -> Array:
    return matrix + _noise(magnitude(matrix) + jnp.diag(diagonal_sizes), seed)


def prepare(z: Array, g: Array, state: States, seed: Array) -> Prepared:
    """Differentiable in z and g."""
    slots, present = state.slots, state.roots.present
    system = RATIONAL.bethe(Problem(z, slots, state.label), g + 0j)
    roots, inverse = bethe.differentiable(system, state.roots)
    at = bethe.linearise(*lax.stop_gradient((system, roots)))
    forces = slots @ jnp.sqrt(at.to_poles.norm()) + 2 * jnp.sum(jnp.sqrt(at.to_roots.norm()), 0)
    moved = inverse @ _noise(present * (forces + magnitude(at.residual) / EPS), seed)
    moved += _noise(present * magnitude(roots.offset), seed + 0.1)
    roots = roots._replace(offset=roots.offset + moved)

    to_levels, from_roots = bethe.regular_inverses(system, roots)
    to_roots, mutual = from_roots.T, 2 * from_roots**2
    own = jnp.where(present, slots @ to_levels**2 - jnp.sum(mutual, axis=0), 1)
    clearance = at.clearance
    scale = clearance[:, None] * clearance
    squares = slots @ at.to_poles.norm() + 2 * jnp.sum(at.to_roots.norm(), axis=0)
    gaudin = _with_noise(mutual + jnp.diag(own), squares, seed + 0.2)
    derivative = _with_noise(to_roots + jnp.diag(jnp.sum(to_roots, axis=1)), forces, seed + 0.3)
    lambdas = _noise(jnp.sum(magnitude(to_levels), axis=1), seed + 0.4) - jnp.sum(to_levels, axis=1)
    log_norm = implicit.log_determinant(gaudin * scale) - 2 * jnp.sum(jnp.log(clearance))
    response = implicit.linear_solve(gaudin, 1.0 * present, lapack.inverse(gaudin * scale) * scale)

    # Seen from afar, the d_j Λ_j cancel to their known sum.
    far = present & (magnitude(g * roots.offset) > _FAR * level_range(z, slots > 0)[1])
    monopole = jnp.where(far, 1 / jnp.where(far, roots.offset, 1), 0)
    dipole = monopole * (z[:, None] - z[roots.anchor]) / g
    return Prepared(
        z,
        slots,
        g,
        roots,
        state.label,
        slots * lambdas,
        log_norm,
        jnp.all(magnitude(moved) <= _LINEAR * clearance) & (jnp.abs(log_norm.imag) <= _LINEAR),
        gaudin * scale,
        derivative * scale,
        to_levels * jnp.where(far, dipole, 1) * clearance**2,
        monopole * clearance**2,
        clearance,
        jnp.append(slots * (to_levels**2 @ response), jnp.sum(response)),
    )


def prepare_left(quantity: Quantity, z: Array, g: Array, state: States, seed: Array) -> Prepared:
    """A configuration is the state at g = 0, whose norm is 1/Π C(d_j, n_j)."""
    if quantity is not Quantity.AMPLITUDE:
        return prepare(z, g, state, seed)
    slots, label = state.slots, state.label
    log_norm = jnp.sum(gammaln(label + 1) + gammaln(slots - label + 1) - gammaln(slots + 1))
    known = z, slots, g, state.roots, label, label, log_norm, jnp.array(True)
    return Prepared(*known, *[jnp.zeros(())] * 6)  # type: ignore[call-arg]


def _ratio(g_a: Array, g_b: Array) -> Array:
    """Exactly 1 if they are equal, even where XLA multiplies by a reciprocal."""
    return jnp.where(g_a == g_b, 1 + (g_a - g_b) / g_b, g_a / g_b)


def _matrix(a: Prepared, b: Prepared, ratio: Array | float) -> tuple[Array, Array]:
    """g_a g_b A as scaled, and d_j (Λᵃ_j − ratio Λᵇ_j), for ratio = g_a/g_b."""
    weighted = a.weighted - ratio * b.weighted
    potential = weighted @ b.to_levels + (a.label.sum() - ratio * b.label.sum()) * b.monopole
    matrix = ratio * b.gaudin + (1 - ratio) * b.derivative
    own = jnp.eye(len(matrix), dtype=bool)
    padding = jnp.where(b.roots.present, matrix, 1)
    return jnp.where(own, padding - potential, matrix), weighted


def _normalised(matrix: Array, a: Prepared, b: Prepared) -> Array:
    scale = 2 * jnp.sum(jnp.log(b.clearance)) + (a.log_norm + b.log_norm) / 2
    return jnp.exp(implicit.log_determinant(matrix) - scale)


def _distances(b: Prepared, others: Roots, ratio: Array | float) -> Array:
    """[ν, μ] = (b_μ − others_ν)/g_b."""
    gaps = b.z[b.roots.anchor] - b.z[others.anchor][:, None]
    return gaps / b.g + b.roots.offset - ratio * others.offset[:, None]


def inverse_gaps(b: Prepared) -> Array:
    """[ν, μ] = g_b/(b_μ − b_ν) between distinct roots, and else 1."""
    present, own = b.roots.present, jnp.eye(len(b.clearance), dtype=bool)
    return reciprocal(jnp.where(present[:, None] & present & ~own, _distances(b, b.roots, 1.0), 1))


def _near_null(a: Prepared, b: Prepared, ratio: Array | float, where: Array | bool) -> Array:
    """c_μ = Π (b_μ − a_ν)/Π′ (b_μ − b_ν), over the clearances; 0 outside `where`."""
    present = b.roots.present
    counts = a.roots.present[:, None] & present & where
    factors = jnp.where(counts, _distances(b, a.roots, ratio) * inverse_gaps(b), 1)
    return jnp.where(present & where, jnp.prod(factors, axis=0), 0) / b.clearance


def _bordered(a: Prepared, b: Prepared, matrix: Array, vector: Array, where: Array) -> Array:
    """The normalised determinant; over κ `where` the `vector` has A c = κ 1, and else c = 0.

    By Cramer's rule that is uᵀ adj(A) 1/(u·c) for any u, which holds even at κ = 0.
    """
    ones, row = b.roots.present * b.clearance, lax.stop_gradient(jnp.conj(vector) / b.clearance)
    row /= jnp.where(where, jnp.max(magnitude(row)), 1)
    border = jnp.append(-row, 1.0 * ~where)
    whole = jnp.vstack([jnp.column_stack([matrix, ones]), border])
    return _normalised(whole, a, b) / jnp.where(where, row @ vector, 1)


def _transfer(a: Prepared, b: Prepared) -> Array:
    """Here A c = 2. In a weak field c is large, and A nearly singular."""
    matrix, weighted = _matrix(a, b, 1.0)
    vector = _near_null(a, b, 1.0, True)
    singular = jnp.max(magnitude(vector) / b.clearance) * NEARLY_EQUAL > 1
    vector = jnp.where(singular, vector, 0)
    return weighted * _bordered(a, b, matrix, vector, singular) * jnp.where(singular, 2, 1)


def _blocking(a: Prepared, b: Prepared) -> Array:
    """The slot that a lacks is empty if the two have equally many pairs, and else full."""
    field = ((a.slots - b.slots) @ b.to_levels - b.monopole) / b.clearance**2
    sizes = b.roots.present * b.clearance
    filled = (b.label.sum() - a.label.sum()) * jnp.outer(sizes, sizes)
    return _normalised(_matrix(a, b, 1.0)[0] + field[:, None] * (b.derivative + filled), a, b)


def _between(quantity: Quantity, a: Prepared, b: Prepared, same: Array) -> Array:
    """Here A c = ratio − 1."""
    ratio = _ratio(a.g, b.g)
    matrix, weighted = _matrix(a, b, ratio)
    singular = ~same & (jnp.abs(1 - ratio) < NEARLY_EQUAL)
    value = _bordered(a, b, matrix, -_near_null(a, b, ratio, singular), singular)
    if quantity is Quantity.OVERLAP:
        return value[None] * jnp.where(singular, 1 - ratio, 1)
    # (E_a − E_b) ⟨a|b⟩ = (g_b − g_a) ⟨a|P†P|b⟩.
    energy = -jnp.sum(jnp.diagonal(_distances(b, a.roots, ratio)), where=b.roots.present)
    diagonal = same & (ratio == 1)
    elements = jnp.append(weighted, energy) * value / jnp.where(diagonal | singular, 1, 1 - ratio)
    return jnp.where(diagonal, (a.diagonal + b.diagonal) / 2, elements)


def of_pair(quantity: Quantity, a: Prepared, b: Prepared, same: Array) -> Array:
    """`same` says that the two have one label."""
    if quantity is Quantity.AMPLITUDE:
        return _normalised(_matrix(a, b, 0.0)[0], a, b)[None]
    if quantity is Quantity.TRANSFER:
        return _transfer(a, b)
    if quantity is Quantity.BLOCKING:
        return _blocking(a, b)[None]
    return _between(quantity, a, b, same)


def susceptibility(z: Array, g: Array, state: States, seed: Array) -> tuple[Array, Array]:
    """χ with one draw of the noise, and whether that is sound."""

    def overlap(g_a: Array, g_b: Array) -> Array:
        a, b = prepare(z, g_a, state, seed), prepare(z, g_b, state, seed + 0.5)
        return _normalised(_matrix(a, b, _ratio(g_a, g_b))[0], a, b)

    def slope(g_a: Array) -> Array:
        return jax.jvp(functools.partial(overlap, g_a), (g,), (jnp.ones_like(g),))[1]

    return jax.jvp(slope, (g,), (jnp.ones_like(g),))[1][None], prepare(z, g, state, seed).sound


def same_state(z: Array, a: States | Prepared, b: States | Prepared) -> Array:
    """Whether the two have the same pairs in each shell."""
    return jnp.all(same_shell(z) @ (a.label - b.label) == 0)


def sample(
    quantity: Quantity, z: Array, g: Array, a: States, b: States, same: Array, seed: Array
) -> tuple[Array, Array]:
    """With one draw of the noise, at the couplings g [2]; and whether that is sound."""
    if quantity is Quantity.SUSCEPTIBILITY:
        return susceptibility(z, g[1], b, seed)
    right = prepare(z, g[1], b, seed + 0.5)
    left = prepare_left(quantity, z, g[0], a, seed)
    return of_pair(quantity, left, right, same), left.sound & right.sound


def units(quantity: Quantity, b: States | Prepared) -> Any:
    """[..., K]: what each value's accuracy is stated against. Takes JAX or NumPy arrays."""
    xp: Any = np if isinstance(b.label, np.ndarray) else jnp
    length = quantity.length(b.label.shape[-1])
    pairs, slots = (x.sum(axis=-1, keepdims=True) for x in (b.label, b.slots))
    is_pairing = (np.arange(length) == length - 1) & (quantity is Quantity.ELEMENTS)
    return xp.where(is_pairing, xp.maximum(pairs * (slots - pairs + 1), 1), 1)


def error_of(quantity: Quantity, b: States | Prepared, samples: Any, sound: Any) -> Any:
    """The largest deviation among the samples [draw, ..., K], in the units of the accuracy promise.

    Takes JAX or NumPy arrays. The states b have the axes between, and `sound` the draws too.
    """
    xp: Any = np if isinstance(samples, np.ndarray) else jnp
    errors = xp.max(abs(samples.real - samples[0].real) + abs(samples.imag), axis=0)
    if quantity is Quantity.SUSCEPTIBILITY:
        errors /= abs(samples[0].real)
    errors /= units(quantity, b)
    return xp.where(xp.all(sound, axis=0)[..., None] & ~xp.isnan(errors), errors, np.inf)
