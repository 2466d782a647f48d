"""`state_vector`: all amplitudes of an eigenstate, in the bases of the exported operators."""

import math

import numpy as np
from jax import Array

from rgjax import _checks
from rgjax._errors import InputError
from rgjax._numerics.placement import as_jax_arrays
from rgjax._numerics.trees import is_traced
from rgjax._operators import basis, bethe_vector
from rgjax._proofs import problem
from rgjax._proofs.search import Document
from rgjax._results.base import Result, along
from rgjax._results.pytree import result_type
from rgjax._runtime import estimates
from rgjax._runtime.machine import require_room
from rgjax._stating import entry_point
from rgjax._status import Status
from rgjax.typing import Counts, Levels, Reals


def slot_owners(degeneracy: np.ndarray, blocked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The level of each slot, and whether an unpaired fermion sits there: on a level's first."""
    owner = np.repeat(np.arange(len(degeneracy)), degeneracy)
    place = np.arange(len(owner)) - (np.cumsum(degeneracy) - degeneracy)[owner]
    return owner, place < blocked[owner]


def _string_addresses(filled: np.ndarray) -> np.ndarray:
    """The rank of each row among those with as many ones, read as binary numbers from bit 0."""
    addresses, below = np.zeros(len(filled), int), np.zeros(len(filled), int)
    for place, column in enumerate(filled.T):
        below += column
        counts, which = np.unique(below[column], return_inverse=True)
        addresses[column] += np.array([math.comb(place, k) for k in counts.tolist()], int)[which]
    return addresses


@result_type
class StateVector(Result):
    """A real, normalised eigenstate, from `state_vector`.

    An array of couplings adds a leading axis [G] to `values`, `ok` and `status`, and to what the
    methods return. There an unpaired fermion has spin up, and takes the first slot of its level.

    Attributes:
        values: [C] amplitudes, in the order of `Hamiltonian.to_sparse`.
        configurations: [C, L] the pairs on each level in each of them.
        slots: [L] the slots that are free for pairs.
        unpaired: [L] the unpaired fermions.
        ok: Whether the vector is within 1e-10 of the eigenstate, in its norm.
        status: A `Status` code.
    """

    _kind = "state-vector"

    values: Array = along("g", "configuration")
    configurations: Array = along("configuration", "level")
    slots: Array = along("level")
    unpaired: Array = along("level")
    ok: Array = along("g")
    status: Array = along("g")

    def to_qiskit(self) -> np.ndarray:
        """Return the [2^Ω] amplitudes for `Hamiltonian.to_qiskit`; qubit 0 is the last bit."""
        filled, values, whole = self._by_slot(2 ** self._free())
        whole[..., filled @ 2 ** np.arange(filled.shape[1])] = values
        return whole

    def to_openfermion(self, *, qubits: bool = False) -> np.ndarray:
        """Return the [4^Ω] amplitudes for `Hamiltonian.to_openfermion`.

        Mode 0 is the first bit, as in OpenFermion's `get_sparse_operator`.

        Args:
            qubits: Whether to return the [2^Ω] amplitudes for a qubit on each free slot instead.
        """
        if qubits:
            filled, values, whole = self._by_slot(2 ** self._free())
            whole[..., filled @ 2 ** np.arange(filled.shape[1])[::-1]] = values
            return whole
        is_single = self._singles()
        filled, values, whole = self._by_slot(4 ** len(is_single))
        places = 4 ** np.arange(len(is_single))[::-1]
        whole[..., 3 * (filled @ places[~is_single]) + 2 * places[is_single].sum()] = values
        return whole

    def to_pyscf(self) -> np.ndarray:
        """Return PySCF's CI matrix [α strings, β strings] for `Hamiltonian.to_fcidump`."""
        is_single, pairs = self._singles(), self._pairs()
        shape = [math.comb(len(is_single), pairs + k) for k in (int(is_single.sum()), 0)]
        filled, values, whole = self._by_slot(math.prod(shape))
        down = np.zeros((len(filled), len(is_single)), bool)
        down[:, ~is_single] = filled
        # To take its place among the spins up, an unpaired fermion passes the pairs before it.
        signs = (-1) ** np.cumsum(down, axis=1)[:, is_single].sum(axis=1)
        whole = whole.reshape(*whole.shape[:-1], *shape)
        whole[..., _string_addresses(down | is_single), _string_addresses(down)] = signs * values
        return whole

    def _free(self) -> int:
        return int(np.sum(np.asarray(self.slots)))

    def _pairs(self) -> int:
        return int(np.asarray(self.configurations)[0].sum())

    def _singles(self) -> np.ndarray:
        unpaired = np.asarray(self.unpaired)
        return slot_owners(np.asarray(self.slots) + unpaired, unpaired)[1]

    def _by_slot(self, length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each way to fill the free slots, its amplitudes, and a vector of so many zeros."""
        values, slots = np.asarray(self.values), np.asarray(self.slots)
        rows = math.prod(values.shape[:-1])
        if length > 2**62:
            raise InputError(f"that vector has 10^{math.log10(length):.0f} entries; {basis.REMEDY}")
        require_room(8 * rows * length, f"a vector of {length:,} entries", basis.REMEDY)
        whole = np.zeros((*values.shape[:-1], length))
        if not slots.any():
            return np.zeros((1, 0), int), values, whole
        filled = basis.configurations(np.ones(self._free(), int), self._pairs())
        if slots.max() == 1:
            return filled, values, whole
        held = np.add.reduceat(filled, (np.cumsum(slots) - slots)[slots > 0], axis=1)
        _, which, ways = np.unique(-held, axis=0, return_inverse=True, return_counts=True)
        return filled, (values / np.sqrt(ways))[..., which.ravel()], whole


@entry_point
def state_vector(
    levels: Levels,
    g: Reals,
    pairs: int | None = None,
    *,
    particles: int | None = None,
    degeneracy: Counts | None = None,
    state: Counts | None = None,
    blocked: Counts | None = None,
    model: str = "rational",
    throw: bool = True,
) -> StateVector:
    """Return all amplitudes of the eigenstate that `solve` names by the same arguments.

        |ψ⟩ ∝ Π_ν [Σ_j √r_j b_j†/(z_j − E_ν)] |0⟩

    Here z = 2ε, and r_j is 1, or z_j in the hyperbolic model. The sign is that of `amplitudes`; in
    the hyperbolic model the largest entry is positive. This runs on the host. Under `jit`, for
    derivatives, or for a few entries of a large vector, use `amplitudes`.

    Args:
        levels: [L] single-particle energies ε_j, or a preset's or a file's `Shells`.
        g: The coupling, or [G] of them in any order; g > 0 attracts.
        pairs: The number of pairs M.
        particles: The number of fermions, in place of `pairs`; alone it means the ground state.
        degeneracy: [L] pair slots d_j on each level; 1 by default.
        state: [L] pairs on each level at g = 0, which name the state; the lowest by default.
        blocked: [L] unpaired fermions on each level; none by default.
        model: "rational", or "hyperbolic" for p + ip pairing.
        throw: Whether to raise `SolveError` at a failed point, or return NaN there.

    Returns:
        The `values` [G, C] on the `configurations` [C, L], with methods for the order of qubits.

    Examples:
        >>> import rgjax
        >>> found = rgjax.state_vector([0.5, 1.5], 0.5, pairs=1)
        >>> found.configurations.tolist(), found.to_qiskit().round(4).tolist()
        ([[1, 0], [0, 1]], [0.0, 0.9732, 0.2298, 0.0])
    """
    if is_traced(levels, g, degeneracy, state, blocked):
        raise InputError("state_vector runs on the host; under jit, vmap or grad use amplitudes")
    energies = _checks.level_energies(levels)
    couplings = _checks.couplings(g)
    counts = {"pairs": pairs, "degeneracy": degeneracy, "state": state, "blocked": blocked}
    first = problem.stated("state_vector", energies, couplings.flat[0], model, **counts)
    check_effort(first, couplings.size)
    problems = [
        problem.stated("state_vector", energies, x, model, **counts) for x in couplings.flat
    ]
    result = of_problems(problems, couplings.shape)
    if throw:
        _checks.raise_on_failure(result.status, couplings)
    return result


def check_effort(first: Document, count: int) -> None:
    """Refuse so many vectors like this one if they cannot fit, and warn if they take long."""
    slots, pairs = np.subtract(first["degeneracy"], first["blocked"]), sum(first["state"])
    size = basis.count(slots, pairs)
    what = f"{count:,} state vector(s) of {size:,} entries"
    require_room(size * (16 * count + 4 * len(slots)), what, basis.REMEDY)
    remedy = f"{basis.REMEDY}, or diagonalise Hamiltonian.to_sparse"
    seconds = count * bethe_vector.seconds(first)
    estimates.warn_if_long(seconds, f"{what}, for {pairs:,} pairs,", remedy)


def of_problems(
    problems: list[Document], shape: tuple[int, ...], budget: float = math.inf
) -> StateVector:
    """The vectors of exact problems that differ only in g; `budget` is that of `certify`."""
    unpaired, pairs = np.array(problems[0]["blocked"]), sum(problems[0]["state"])
    slots = problems[0]["degeneracy"] - unpaired
    size = basis.count(slots, pairs)
    values, status = np.full((len(problems), size), np.nan), np.zeros(len(problems), np.int8)
    for point, own in enumerate(problems):
        if isinstance(found := bethe_vector.amplitudes(own, budget), Status):
            status[point] = found
        else:
            values[point] = found
    values, status = values.reshape(*shape, size), status.reshape(shape)
    fields = values, basis.configurations(slots, pairs), slots, unpaired, status == 0, status
    return StateVector(*as_jax_arrays(fields))
