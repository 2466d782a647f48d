"""The search at one number of fermions, from a checked request to the fields of its result."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rgjax import _checks
from rgjax._errors import InputError
from rgjax._numerics.internals import eval_context
from rgjax._numerics.layout import shared_size
from rgjax._numerics.trees import known_values
from rgjax._operators.hamiltonian import Hamiltonian
from rgjax._operators.terms import Terms
from rgjax._runtime import estimates, reports
from rgjax._runtime.threads import one_blas_thread
from rgjax._status import Status
from rgjax._variational import exact as diagonalisation
from rgjax._variational import orbitals, search, starts
from rgjax._variational.correction import SecondOrder, corrected
from rgjax._variational.descent import EnergySurface, Evaluation, noise

_POOR_START = 0.03  # the weight of the other states from which a warning is given
_MOST_STEPS = 10**6
_USUAL_STEPS, _USUAL_STEPS_WITH_ORBITALS = 40, 300


class Goals(NamedTuple):
    """The arguments of `variational` that say what to compute, and how well."""

    optimise_orbitals: bool
    correction: bool
    exact: bool
    tolerance: float
    max_steps: int

    def checked(self) -> "Goals":
        for name in self._fields[:3]:
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {value!r:.60}")
        if not 0 < (tolerance := float(_checks.real_array("tolerance", self.tolerance, (0,)))) < 1:
            raise InputError(f"tolerance must be between 0 and 1, not {tolerance:g}")
        steps = _checks.count("max_steps", self.max_steps, _MOST_STEPS)
        return Goals(*map(bool, self[:3]), tolerance, steps)  # type: ignore[call-arg, arg-type]


def known_terms(hamiltonian: object) -> Terms:
    """The numbers of a Hamiltonian, also under a derivative."""
    if not isinstance(hamiltonian, Hamiltonian):
        raise InputError(
            f"hamiltonian must be a Hamiltonian, not {type(hamiltonian).__name__}; make one with "
            "rgjax.Hamiltonian(levels, pairing), or read one with rgjax.read_hamiltonian"
        )
    if (known := known_values(hamiltonian)) is None or np.ndim(known.levels) != 1:
        raise InputError(
            "the search runs on the host, for one Hamiltonian at a time; call it outside jit and "
            "vmap. jax.grad works"
        )
    return known._terms()


def molecule_of(hamiltonian: Hamiltonian, goals: Goals) -> orbitals.Molecule | None:
    if not goals.optimise_orbitals:
        return None
    if hamiltonian._integrals is None:
        raise InputError(
            "optimise_orbitals needs all integrals of a molecule, and this Hamiltonian has only "
            "their paired part; pass it straight from read_hamiltonian, of an FCIDUMP or a PySCF "
            "object whose integrals fit in memory"
        )
    reports.tell("factoring the integrals")
    return orbitals.factored(hamiltonian._integrals)


def check_effort(slots: np.ndarray, numbers: list[int], goals: Goals) -> None:
    size = len(slots)
    steps = _USUAL_STEPS_WITH_ORBITALS if goals.optimise_orbitals else _USUAL_STEPS
    # A step costs about as much as three solves, and a state of the correction as one.
    solves = 3 * steps + (size**2 if goals.correction else 0)
    seconds = solves * sum(estimates.rapidity_seconds(size, n // 2) for n in numbers)
    remedy = "keep fewer levels" + (", or pass correction=False" if goals.correction else "")
    estimates.warn_if_long(seconds, f"a variational search on {size:,} levels", remedy)
    if goals.exact:
        for count in numbers:
            diagonalisation.require_possible(slots, count)


def _integrable_model(point: Evaluation) -> dict[str, Any]:
    """The trial state as the arguments of `solve`, in the units of the Hamiltonian."""
    trial, terms = point.trial, point.terms
    z, g, label, free = trial.z, trial.g, trial.label, trial.slots > 0
    if g:
        hops = starts.between_levels(terms._replace(slots=trial.slots))
        weights = abs(point.densities.pair) * ~np.eye(len(z), dtype=bool) * np.outer(free, free)
        unit = np.average(abs(hops), weights=weights + 1e-300 * (hops != 0))
        # The mirrored levels with the opposite g have the same state. The lower ones are filled.
        ends = np.flatnonzero(free)[[z[free].argmin(), z[free].argmax()]]
        unit *= 1 if np.diff(label[ends] / trial.slots[ends]) <= 0 else -1
        z, g = unit * z, unit * g
        own = starts.pair_energies(terms.beside(trial.blocked), label) + abs(unit) * np.sign(g)
        # A level without a free slot has no say, and keeps the Hamiltonian's energy.
        z = np.where(
            free, z + np.average(own - z, weights=weights.sum(axis=1) + 1e-300), 2 * terms.levels
        )
    signs = trial.signs * trial.signs[free.argmax()]
    signs = np.where(free, signs, 1).astype(int)
    return {"levels": z / 2, "g": g, "state": label, "blocked": trial.blocked, "signs": signs}


def _failed(terms: Terms, goals: Goals, surface: EnergySurface) -> dict[str, Any]:
    size = len(terms.slots)
    matrices = ["density", "pair", "orbitals"] if goals.optimise_orbitals else ["density", "pair"]
    numbers = ["energy", "uncorrelated_energy", "g"]
    if goals.exact:
        numbers.append("exact_energy")
    if goals.correction:
        numbers += ["corrected_energy", "correction_weight"]
    return {
        **dict.fromkeys(numbers, np.nan),
        **dict.fromkeys(["fermions", "levels"], np.full(size, np.nan)),
        **dict.fromkeys(matrices, np.full((size, size), np.nan)),
        **dict.fromkeys(["state", "blocked", "signs"], np.zeros(size, int)),
        "converged": False,
        "status": surface.failure,
    }


def _second_order(
    point: Evaluation, capacity: int, report: Callable[[float], object]
) -> SecondOrder:
    if point.trial.g == 0:
        return SecondOrder(point.energy, 0.0)
    found = corrected(point.terms, point.trial, capacity, report)
    # The two formulas for the energy differ by rounding, which must not lift it above the bound.
    is_rounding = 0 < found.energy - point.energy < 1e3 * noise(point)
    return found._replace(energy=point.energy) if is_rounding else found


def _of_best(
    finalists: list[Evaluation],
    goals: Goals,
    capacity: int,
    report: Callable[[float], object],
) -> tuple[Evaluation, dict[str, Any]]:
    """Where several blocked levels come close, the corrected energy chooses between them."""
    point, fields = finalists[0], dict[str, Any](status=Status.OK)
    if goals.correction:
        found = [
            _second_order(x, capacity, lambda share, k=k: report((k + share) / len(finalists)))  # type: ignore[misc]
            for k, x in enumerate(finalists)
        ]
        is_whole = not any(np.isnan(x.energy) for x in found)
        best = int(np.argmin([x.energy for x in found])) if is_whole else 0
        point, (energy, weight) = finalists[best], found[best]
        fields |= {"corrected_energy": energy, "correction_weight": weight}
    fields |= _integrable_model(point) | point.densities._asdict()
    fields |= {"energy": point.energy, "orbitals": point.trial.orbitals}
    return point, fields | {"converged": point.converged}


def solved(
    terms: Terms,
    molecule: orbitals.Molecule | None,
    particles: int,
    blocked: np.ndarray | None,
    goals: Goals,
    most_pairs: int,
    report: Callable[[float], object],
) -> dict[str, Any]:
    """The fields of `Variational` in NumPy. All numbers up to `most_pairs` share their programs."""
    pairs = (particles - (0 if blocked is None else int(blocked.sum()))) // 2
    usual = _USUAL_STEPS_WITH_ORBITALS if molecule else _USUAL_STEPS
    of_descent = 0.5 if goals.correction else 1.0

    def on_step(steps: int) -> None:
        # The number of steps is not known beforehand, so the share only approaches its end.
        report(of_descent * steps / (steps + usual))

    surface = EnergySurface(terms, molecule, shared_size(max(most_pairs, 1)), on_step)
    with eval_context(), one_blas_thread:
        if blocked is None and particles % 2:
            blockings = starts.likely_blockings(terms, pairs)
        else:
            blockings = [
                starts.Blocking(terms, pairs, 0 * terms.slots if blocked is None else blocked)
            ]
        finalists = search.best_states(surface, blockings, goals.tolerance, goals.max_steps)
        fields = _failed(terms, goals, surface)
        if finalists:
            point, fields = _of_best(finalists, goals, most_pairs, lambda x: report((1 + x) / 2))
            if molecule is not None:
                # The new orbitals have configurations of their own.
                blockings = [starts.Blocking(point.terms, pairs, x.blocked) for x in blockings]
            fields["uncorrelated_energy"] = min(x.uncorrelated_energy for x in blockings)
            if goals.exact:
                reports.tell("diagonalising")
                fields["exact_energy"] = diagonalisation.ground_energy(
                    point.terms, particles, blocked
                )
    status = fields["status"]
    fields |= {"degeneracy": terms.slots, "steps": surface.steps}
    return fields | {"ok": status is Status.OK, "status": np.int8(status)}


def warn_of_doubts(fields: dict[str, Any], particles: int) -> None:
    if not fields["ok"]:
        return
    if not fields["converged"]:
        warnings.warn(
            f"for {particles} particles the descent did not converge; the energy is still an upper "
            "bound. Raise max_steps, or the tolerance",
            stacklevel=4,
        )
    if np.isnan(fields.get("corrected_energy", 0)):
        warnings.warn(
            f"for {particles} particles the correction lost its digits, so corrected_energy is "
            "NaN; the energy is still an upper bound",
            stacklevel=4,
        )
    elif (weight := fields.get("correction_weight", 0)) > _POOR_START:
        warnings.warn(
            f"for {particles} particles the Richardson–Gaudin state is a poor start: other states "
            f"have {weight:.0%} of the corrected one, so do not trust corrected_energy. Use exact "
            "diagonalisation or DMRG, or for a molecule optimise_orbitals",
            stacklevel=4,
        )


def inputs_of(hamiltonian: Hamiltonian, terms: Terms, goals: Goals) -> dict[str, Any]:
    """What a stored result keeps of the Hamiltonian; its `levels` are those of the model."""
    named = {f"hamiltonian_{name}": x for name, x in terms._asdict().items() if name != "slots"}
    named["hamiltonian_constant"] = float(terms.constant)
    read = {"labels": hamiltonian.labels, "notes": hamiltonian.notes}
    return named | goals._asdict() | {name: list(x) for name, x in read.items() if x}
