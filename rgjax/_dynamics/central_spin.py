"""`central_spin_dynamics`: how a spin ½ loses its polarisation and coherence to a bath."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from rgjax import _checks
from rgjax._checks import raise_on_failure
from rgjax._dynamics import spin_sampling, spin_sums
from rgjax._dynamics.spin_model import Dynamics, SpinModel
from rgjax._errors import InputError
from rgjax._labelled import arrays_of, to_dataset
from rgjax._limits import MAX_SAMPLES
from rgjax._numerics.promotion import standard_rules
from rgjax._numerics.trees import is_traced
from rgjax._observables import many_states
from rgjax._observables.spins import checked_spins
from rgjax._runtime.machine import one_blas_thread
from rgjax._status import Status
from rgjax._summary import Summarised

_MOST_SPINS, _MOST_SLOTS = 200, 1000
_MOST_SUMMED = 3e7  # in the units of `spin_sums.cost`: a few minutes
_SAMPLES = 256


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class SpinDynamics(Summarised):
    """The central spin at T times; a pytree. Values are NaN unless `ok`.

    Attributes:
        times: As given.
        polarisation: [T] ⟨S_0^z⟩, from the centre up.
        coherence: [T] the complex ⟨S_0⁺⟩, from (↑ + ↓)/√2.
        polarisation_error: [T] a bound of at most 1e-7, or a standard error if sampled.
        coherence_error: [T] likewise, for the modulus of the error.
        samples: How many eigenstates were drawn; 0 if all were summed.
        missing_weight: The share of the matrix elements that sampling leaves out, plus its own
            standard error. Half of it is part of each of the others.
        ok: Whether the errors hold.
        status: A `Status` code.
    """

    times: Array
    polarisation: Array
    coherence: Array
    polarisation_error: Array
    coherence_error: Array
    samples: Array
    missing_weight: Array
    ok: Array
    status: Array

    def to_xarray(self) -> Any:
        """Return an `xarray.Dataset` with named axes. Needs the `xarray` extra."""
        return to_dataset(arrays_of(self), {})


def _checked_model(field: Any, couplings: Any, spins: Any, bath: Any) -> SpinModel:
    field = _checks.real_array("field", field, (0,))
    couplings = _checks.real_array("couplings", couplings, (1,))
    if not 0 < len(couplings) <= _MOST_SPINS:
        raise InputError(f"couplings must hold 1 to {_MOST_SPINS} numbers, not {len(couplings)}")
    _checks.require(
        "couplings", couplings, lambda x: (x == 0) | (abs(x) > 1e-100), "be 0 or above 1e-100"
    )
    slots = checked_spins(len(couplings), 0, spins, None)[1]
    if slots.sum() > _MOST_SLOTS:
        raise InputError(
            f"spins add up to {slots.sum() / 2:g}, above the limit of {_MOST_SLOTS // 2}"
        )
    if bath is not None:
        bath = _checks.real_array("bath", bath, (1,))
        _checks.require_length("bath", bath, len(couplings), "one for each coupling")
        demand = (
            "hold 1 for up or 0 for down" if slots.max() == 1 else "hold each m + s, from 0 to 2s"
        )
        _checks.require("bath", bath, lambda x: (x >= 0) & (x <= slots) & (x % 1 == 0), demand)
    return SpinModel(float(field), couplings, slots.astype(int), bath)


@standard_rules
def central_spin_dynamics(
    field: ArrayLike | Any,
    couplings: ArrayLike | Any,
    times: ArrayLike | Any,
    *,
    spins: ArrayLike | Any = 0.5,
    bath: ArrayLike | Any = None,
    samples: int | None = None,
    seed: int = 0,
    progress: many_states.Progress | bool | None = None,
    throw: bool = True,
) -> SpinDynamics:
    """Evolve with H = B S_0^z + Σ_j A_j S_0·S_j, where the central spin is ½; ħ = 1.

    It runs eagerly, not under a JAX transformation.

    Args:
        field: B, which may be zero.
        couplings: A_j for each bath spin, of either sign. They may be equal, or zero.
        times: A time, or a 1-D array of them.
        spins: The size s of every bath spin, or of each: ½, 1, 3/2, …
        bath: The m + s that each bath spin starts with: for a spin ½, 1 is up and 0 down. By
            default the bath is at infinite temperature.
        samples: Eigenstates to draw, rounded up to a multiple of 32; 0 to sum them all. By default
            all are summed if that takes a few minutes at most, and else 256 are drawn.
        seed: For the draw.
        progress: As in `spectrum`.
        throw: Whether to raise on failure, rather than return NaN.

    Example:
        >>> import rgjax
        >>> round(float(rgjax.central_spin_dynamics(0.0, [1.0], 2.0, bath=[0]).polarisation), 6)
        -0.208073
    """
    if is_traced(field, couplings, times, spins, bath):
        raise InputError("central_spin_dynamics cannot run under jit, vmap or grad")
    model, times = _checked_model(field, couplings, spins, bath), _checks.times(times)
    seed, flat = _checks.count("seed", seed), times.reshape(-1)
    if samples is None:
        samples = 0 if spin_sums.cost(model, _MOST_SUMMED) < np.inf else _SAMPLES
    elif not _checks.count("samples", samples, MAX_SAMPLES) and (
        spin_sums.cost(model, 100 * _MOST_SUMMED) == np.inf
    ):
        raise InputError("samples is 0, but this bath has too many states to sum in hours")
    samples = -(-samples // spin_sampling.CHAINS) * spin_sampling.CHAINS * bool(model.groups)
    with jax.core.eval_context(), one_blas_thread:
        if not model.groups:
            free = np.full(len(flat), 0.5), np.exp(1j * np.asarray(field, float) * flat) / 2
            found = Dynamics(*free, 0 * flat, 0 * flat, 0.0, Status.OK)
        elif samples:
            total = spin_sampling.steps(model, samples)
            with many_states.reporting(progress, total, 0, "rounds") as report:
                found = spin_sampling.sampled(model, flat, samples, seed, report)
        else:
            total = spin_sums.pairs_of_states(model)
            with many_states.reporting(progress, total, 2**20, "pairs of states") as report:
                found = spin_sums.summed(model, flat, report)
    ok = found.status == Status.OK
    curves = (x.reshape(times.shape) * (1 if ok else np.nan) for x in found[:4])
    rest = np.int64(samples), np.float64(found.missing_weight), np.bool_(ok), np.int8(found.status)
    if throw:
        raise_on_failure(rest[-1])
    return SpinDynamics(*jax.device_put((times, *curves, *rest)))
