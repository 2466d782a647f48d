"""The integrals of a PySCF calculation, in its orbitals. PySCF is imported only if one is given."""

import numpy as np

from rgjax._errors import InputError
from rgjax._files.hamiltonians.molecule import (
    COMPLEX,
    UNPAIRED,
    UNRESTRICTED,
    MoleculeFile,
    refusal,
)
from rgjax._operators.integrals import Integrals
from rgjax._runtime.machine import require_room

_ORTHONORMAL = 1e-6
_REFUSED = {
    "DHF": "relativistic integrals, which are complex",
    "GHF": "generalised (GHF) orbitals, which mix the spins",
    **dict.fromkeys(("UHF", "UCASBase", "UCASCI", "UCASSCF"), UNRESTRICTED),
}


def classes(given: object) -> list[type]:
    return [kind for kind in type(given).__mro__ if kind.__module__.partition(".")[0] == "pyscf"]


def read(method: object) -> MoleculeFile:
    from pyscf import ao2mo, mcscf, scf  # type: ignore[import-untyped, import-not-found]

    source = f"PySCF's {type(method).__name__}"
    for kind in classes(method):
        if kind.__name__ in _REFUSED:
            raise refusal(source, _REFUSED[kind.__name__])
    if not isinstance(method, scf.hf.SCF | mcscf.casci.CASBase):
        raise InputError(f"{source} is no mean field; give an RHF, ROHF, CASCI or CASSCF object")
    is_active = isinstance(method, mcscf.casci.CASBase)
    field = method._scf if is_active else method
    if any(kind.__module__.startswith("pyscf.pbc") for kind in classes(field)):
        raise InputError(f"{source} is periodic; write its real integrals at Γ to an FCIDUMP")
    if getattr(method, "with_solvent", None) is not None:
        cause = "which is no part of its integrals; to leave it out, give its undo_solvent()"
        raise InputError(f"{source} has a solvent, {cause}")
    if method.mo_coeff is None:
        raise InputError(f"{source} has no orbitals yet; call its run() first")
    orbitals, overlap = np.asarray(method.mo_coeff), field.get_ovlp()
    if orbitals.ndim != 2 or np.iscomplexobj(orbitals):
        raise refusal(source, COMPLEX if orbitals.ndim == 2 else UNRESTRICTED)
    if len(overlap) != len(orbitals) or not np.allclose(
        orbitals.T @ overlap @ orbitals, np.eye(orbitals.shape[1]), 0, _ORTHONORMAL
    ):
        raise InputError(f"the orbitals of {source} are not orthonormal; run it at this geometry")
    size = method.ncas if is_active else orbitals.shape[1]
    # PySCF makes them with fourfold symmetry, and the eightfold copy is half as large again.
    require_room(
        3 * (size * (size + 1)) ** 2,
        f"the integrals of {size} orbitals",
        "give a CASCI object, with fewer active ones",
    )
    fitting = getattr(method, "with_df", None)
    notes = [] if fitting is None else ["with density fitting"]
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
        if not method.converged:
            notes.append("its mean field has not converged")
        if hasattr(method, "xc"):
            notes.append("the orbitals are Kohn–Sham's, but no functional is used")
    if np.iscomplexobj(one_body) or np.iscomplexobj(two_body):
        raise refusal(source, COMPLEX)
    integrals = Integrals((one_body + one_body.T) / 2, ao2mo.restore(8, two_body, size).ravel())
    count, objection = int(up + down), None
    if abs(up - down) > 1:
        remedy = f"give a CASCI with nelecas={(count - count // 2, count // 2)}"
        objection = f"{source} has 2S = {abs(up - down)}, {UNPAIRED} {remedy}"
    terms = integrals.paired()
    return MoleculeFile(source, terms, integrals, float(constant), count, objection, notes)
