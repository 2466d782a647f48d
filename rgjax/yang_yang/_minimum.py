"""From the descent to results that are vouched for and differentiable."""

import functools

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from rgjax._checks import assemble
from rgjax._continuation.descent import Method
from rgjax._continuation.history import History, new_recorder
from rgjax._models.problem import is_valid
from rgjax._numerics.scalars import EPS
from rgjax._numerics.trees import mapped, repeated, take
from rgjax._results.base import Result, along
from rgjax._results.pytree import result_type
from rgjax._runtime.programs import program
from rgjax._status import Status
from rgjax.yang_yang._search import read_off, search

OPTIMIZERS = {
    "lbfgs": optax.lbfgs(memory_size=20),
    "adam": optax.adam(optax.exponential_decay(0.2, 600, 0.3), b1=0.93, b2=0.9999),
}


@result_type
class Minimum(Result):
    """The result of `minimise`.

    An array of couplings adds a leading axis [G] to each field. A batch of spectra adds [B] before
    it.

    Attributes:
        energy: The eigenvalue of H; NaN unless `ok`.
        rapidities: [M] the complex pair energies; NaN unless `ok`.
        ok: Whether the descent reached the requested state, to the stated accuracy; with
            `confirm=False`, some eigenstate.
        status: A `Status` code.
        error: A bound on the error of `energy`.
        iterations: The optimiser's steps in all.
        history: The loss along the descent, kept when it fails too. Files and datasets hold its
            fields under their own names.
        confirmed: Whether the point is `ok` and known to be the requested state.
    """

    _kind = "run"
    _of_spectra = True

    energy: Array = along("g")
    rapidities: Array = along("g", "pair")
    ok: Array = along("g")
    status: Array = along("g")
    error: Array = along("g")
    iterations: Array = along("g")
    history: History = along("g", "round")
    confirmed: Array = along("g")


@program("pairs", "optimizer", "confirm", "side_by_side")
def minima(
    spectra: tuple,
    g: Array,
    start: Array | None,
    core: Array,
    max_iterations: Array,
    *,
    pairs: int,
    optimizer: str | optax.GradientTransformation,
    confirm: bool,
    side_by_side: bool,
) -> Minimum:
    """For the arguments [B, L] of `assemble`, couplings [G] and starts [B, G, M]."""
    optimizer = OPTIMIZERS[optimizer] if isinstance(optimizer, str) else optimizer
    method = Method(optimizer, lax.stop_gradient(core), max_iterations)
    rows = *assemble(*spectra, pairs), lax.stop_gradient(start)
    one = functools.partial(_of_one_spectrum, method, pairs, confirm, g)
    if len(spectra[0]) == 1:
        return repeated(one(take(rows, 0)), 1)
    return mapped(one, rows, side_by_side)


def _of_one_spectrum(method: Method, pairs: int, confirm: bool, g: Array, row: tuple) -> Minimum:
    problem, unpaired_energy, start = row
    valid = is_valid(problem, pairs) & jnp.isfinite(g) & (method.core >= 0)
    if pairs:
        fixed, fixed_g = lax.stop_gradient((problem, g))
        landings, status, log = search(method, fixed, pairs, fixed_g, valid, start, confirm)
        energy, rapidities, found = lax.map(lambda x: read_off(problem, *x), (g, landings))
        status = jnp.where((status == Status.OK) & ~found, Status.RAPIDITIES_FAILED, status)
        error = landings.error
    else:
        status, log = jax.vmap(lambda _: (jnp.int8(Status.OK), new_recorder()))(g)
        energy = error = jnp.zeros_like(g)
        rapidities = jnp.zeros((len(g), 0), complex)
    energy += unpaired_energy
    error += 2 * EPS * jnp.abs(lax.stop_gradient(unpaired_energy))
    status = jnp.where(valid, status, Status.INVALID_INPUT).astype(jnp.int8)
    ok = status == Status.OK
    # A product, so that the derivatives of a failed point are NaN as well.
    mask = jnp.where(ok, 1.0, jnp.nan)
    energy, rapidities, error = energy * mask, rapidities * mask[:, None], error * mask
    return Minimum(energy, rapidities, ok, status, error, log.iterations, log.history, ok & confirm)
