"""A Hamiltonian for OpenFermion, Qiskit and PySCF.

As fermions, slot a has the modes 2a (spin up) and 2a + 1, and b_a† = c†_{2a} c†_{2a+1}. As a qubit,
it holds a pair in the state |1⟩, so that

    n_a = 1 − Z_a,    b_a† b_b + b_b† b_a = (X_a X_b + Y_a Y_b)/2.
"""

import importlib
import itertools
import math
from types import ModuleType
from typing import Any, NotRequired, TypedDict

import numpy as np

from rgjax._errors import InputError
from rgjax._operators.terms import Terms
from rgjax._runtime.machine import require_room

_BYTES_A_TERM = 400
_LONGEST_START, _MOST_CYCLES = 2**24, 1000

_Pauli = tuple[str, tuple[int, ...], float]


class FullCI(TypedDict):
    """The arguments of `pyscf.fci.direct_nosym.FCI().kernel`."""

    h1e: np.ndarray
    eri: np.ndarray
    norb: int
    nelec: tuple[int, int]
    ecore: float
    max_cycle: int
    ci0: NotRequired[np.ndarray]


def _package(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        extra = name.split(".")[0]
        raise ImportError(
            f"to_{extra} needs {extra}, which is in rgjax's `{extra}` extra"
        ) from error


def _paulis(terms: Terms, bytes_a_term: float) -> tuple[list[_Pauli], int]:
    """The letters, qubits and factor of each term, and the number of qubits."""
    terms = terms.by_slot(1.5 * bytes_a_term, "the Pauli terms")
    if not (size := len(terms.levels)):
        raise InputError("no slot is free, so there is no qubit; block fewer fermions")
    own = terms.levels + (np.diag(terms.density) - np.diag(terms.pairing)) / 2
    between = terms.density - np.diag(np.diag(terms.density))
    found: list[_Pauli] = [("", (), float(terms.constant + own.sum() + between.sum() / 2))]
    # A term of zero stays here, since OpenFermion counts the qubits that it sees.
    found += [("Z", (a,), -x) for a, x in enumerate((own + between.sum(axis=1)).tolist())]
    for bond in itertools.combinations(range(size), 2):
        hopping = -float(terms.pairing[bond]) / 2
        factors = {"XX": hopping, "YY": hopping, "ZZ": float(between[bond])}
        found += [(letters, bond, x) for letters, x in factors.items() if x]
    return found, size


def for_qiskit(terms: Terms) -> Any:
    # Qiskit keeps two bytes for every qubit of every term.
    paulis, size = _paulis(terms, _BYTES_A_TERM + 4 * terms.slots.sum())
    return _package("qiskit.quantum_info").SparsePauliOp.from_sparse_list(paulis, size)


def for_openfermion_qubits(terms: Terms) -> Any:
    paulis, operator = _paulis(terms, _BYTES_A_TERM)[0], _package("openfermion").QubitOperator()
    # Adding the terms one by one would drop those below 1e-8.
    operator.terms = {tuple(zip(on, letters, strict=True)): x for letters, on, x in paulis}
    return operator


def for_openfermion_modes(terms: Terms) -> Any:
    terms = terms.by_slot(3 * _BYTES_A_TERM, "the fermion terms")
    size, operator = len(terms.levels), _package("openfermion").FermionOperator()
    found = {((p, 1), (p, 0)): float(terms.levels[p // 2]) for p in range(2 * size)}
    two_body: dict[Any, float] = {
        ((p, 1), (q, 1), (q, 0), (p, 0)): float(terms.density[p // 2, q // 2])
        for p, q in itertools.combinations(range(2 * size), 2)
    }
    for a, b in itertools.product(range(size), repeat=2):
        term = (2 * a, 1), (2 * a + 1, 1), (2 * b + 1, 0), (2 * b, 0)
        two_body[term] = two_body.get(term, 0.0) - float(terms.pairing[a, b])
    operator.terms = {(): float(terms.constant)} | found | {k: x for k, x in two_body.items() if x}
    return operator


def for_pyscf(terms: Terms, up: int, down: int) -> FullCI:
    """Here (aa|bb) = V_ab and (ab|ab) = −G_ab, but (ab|ba) = 0, which an FCIDUMP cannot say."""
    if not (size := int(terms.slots.sum())):
        raise InputError("degeneracy is zero throughout, so there is no orbital to write")
    require_room(8 * float(size) ** 4, f"the integrals of {size:,} slots", "keep fewer levels")
    terms, two_body, (a, b) = terms.by_slot(), np.zeros((size,) * 4), np.indices((size, size))
    two_body[a, a, b, b] = terms.density
    two_body[a, b, a, b] -= terms.pairing
    one_body, constant = np.diag(terms.levels), float(terms.constant)
    made = FullCI(
        h1e=one_body,
        eri=two_body,
        norb=size,
        nelec=(up, down),
        ecore=constant,
        max_cycle=_MOST_CYCLES,
    )
    # Unpaired fermions never move, so from one determinant PySCF would keep them where they start.
    if math.prod(shape := (math.comb(size, up), math.comb(size, down))) <= _LONGEST_START:
        made["ci0"] = np.random.default_rng(0).normal(size=shape)
    return made
