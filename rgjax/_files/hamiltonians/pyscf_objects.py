"""The integrals of a PySCF calculation, in its orbitals. PySCF is imported only if one is given."""

import warnings
from typing import Any

import numpy as np

from rgjax._errors import InputError
from rgjax._files.hamiltonians.molecule import (
    COMPLEX,
    RELATIVISTIC,
    UNRESTRICTED,
    MolecularTerms,
    refusal,
)
from rgjax._operators.integrals import Integrals
from rgjax._runtime.machine import require_room

_ORTHONORMAL = 1e-6
_REFUSED = {
    "DHF": RELATIVISTIC,
    "GHF": "generalised (GHF) orbitals, which mix the spins",
    "UHF": UNRESTRICTED,
    "UCASBase": UNRESTRICTED,
    "UCASCI": UNRESTRICTED,
    "UCASSCF": UNRESTRICTED,
}


def _classes(given: object) -> list[type]:
    return [kind for kind in type(given).__mro__ if kind.__module__.partition(".")[0] == "pyscf"]


def is_one(given: object) -> bool:
    return bool(_classes(given))


def _orbitals(method: Any, field: Any, source: str) -> np.ndarray:
    if any(kind.__module__.startswith("pyscf.pbc") for kind in _classes(field)):
        raise InputError(f"{source} is periodic; write its real integrals at Γ to an FCIDUMP")
    if method.mo_coeff is None:
        raise InputError(f"{source} has no orbitals yet; call its run() first")
    orbitals = np.asarray(method.mo_coeff)
    if orbitals.ndim != 2:
        raise refusal(source, UNRESTRICTED)
    if np.iscomplexobj(orbitals):
        raise refusal(source, COMPLEX)
    overlap = field.get_ovlp()
    if len(overlap) != len(orbitals) or not np.allclose(
        orbitals.T @ overlap @ orbitals, np.eye(orbitals.shape[1]), 0, _ORTHONORMAL
    ):
        raise InputError(f"the orbitals of {source} are not orthonormal; run it at this geometry")
    return orbitals


def read(method: Any) -> MolecularTerms:
    from pyscf import ao2mo  # type: ignore[import-untyped, import-not-found]

    source, names = f"PySCF's {type(method).__name__}", [x.__name__ for x in _classes(method)]
    for name in _REFUSED:
        if name in names:
            raise refusal(source, _REFUSED[name])
    is_active = "CASBase" in names or "CASCI" in names
    if not is_active and "SCF" not in names:
        raise InputError(f"{source} is no mean field; give an RHF, ROHF, CASCI or CASSCF object")
    field = method._scf if is_active else method
    orbitals = _orbitals(method, field, source)
    size = method.ncas if is_active else orbitals.shape[1]
    # PySCF makes them with fourfold symmetry, and the eightfold copy is half as large again.
    require_room(
        3 * (size * (size + 1)) ** 2,
        f"the integrals of {size} orbitals",
        "give a CASCI object, with fewer active ones",
    )
    fitting = getattr(method, "with_df", None)
    notes = ["with density fitting"] * (fitting is not None)
    if is_active:
        (one_body, constant), two_body = method.get_h1eff(), method.get_h2eff()
        up, down = method.nelecas
        notes.append(f"its active space, with {method.ncore} core orbitals in the constant")
    else:
        one_body, constant = orbitals.T @ method.get_hcore() @ orbitals, method.energy_nuc()
        # A model Hamiltonian lives in `_eri` alone.
        basis = method.mol if method._eri is None else method._eri
        two_body = ao2mo.full(basis, orbitals) if fitting is None else fitting.ao2mo(orbitals)
        up, down = getattr(method, "nelec", None) or method.mol.nelec
        notes += ["its mean field has not converged"] * (not method.converged)
        notes += ["the orbitals are Kohn–Sham's, but no functional is used"] * hasattr(method, "xc")
    if np.iscomplexobj(one_body) or np.iscomplexobj(two_body):
        raise refusal(source, COMPLEX)
    if getattr(method, "with_solvent", None) is not None:
        warnings.warn(f"the solvent of {source} is no part of its integrals", stacklevel=3)
        notes.append("the solvent is left out")
    integrals = Integrals((one_body + one_body.T) / 2, ao2mo.restore(8, two_body, size).ravel())
    terms = integrals.paired()
    return MolecularTerms(
        source, terms, integrals, float(constant), int(up + down), abs(up - down), notes
    )
