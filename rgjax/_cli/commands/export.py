"""`rgjax export`."""

import dataclasses
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import rgjax
from rgjax._checks import raise_on_failure
from rgjax._cli import flags, output
from rgjax._cli.commands.certify import PROOF_FILES, Wanted, certified, job_of, write_proof
from rgjax._cli.eigenstate import Job
from rgjax._cli.levels import counts_of, short_name
from rgjax._cli.runner import Destination
from rgjax._errors import InputError
from rgjax._operators import fcidump
from rgjax._operators.state_vector import StateVector, of_problems
from rgjax._proofs.certificate import Certificate, stated_in
from rgjax._results.base import stored
from rgjax._results.saved import Saved, save
from rgjax._runtime import reports
from rgjax._runtime.atomic import atomic_write, write_text
from rgjax._runtime.reports import progress_bar
from rgjax._states import counting

FILES = {
    "fcidump": "hamiltonian.fcidump",
    "sparse": "hamiltonian.npz",
    "openfermion": "fermions.data",
    "openfermion-qubits": "qubits.data",
    "qiskit": "paulis.json",
}
STATE_NAME = "state.npz"
MOST_CONFIGURATIONS, MOST_QUBITS = 10**6, 22

_Writer = Callable[[Path], object]


def _as_openfermion_text(operator: Any) -> str:
    """What `load_operator` reads with `plain_text=True`. Its own writer drops terms below 1e-8."""

    def factor(index: int, action: int | str) -> str:
        return f"{action}{index}" if isinstance(action, str) else f"{index}{'^' * action}"

    lines = (f"{x!r} [{' '.join(factor(*f) for f in term)}]" for term, x in operator.terms.items())
    return f"{type(operator).__name__}:\n" + " +\n".join(lines)


def _write_sparse(path: Path, matrix: Any) -> None:
    import scipy.sparse

    with atomic_write(path) as stream:
        scipy.sparse.save_npz(stream, matrix, compressed=False)


def _writer(name: str, operator: "rgjax.Hamiltonian", job: Job) -> _Writer:
    """Whatever can be refused is built here, before any file is written."""
    blocked = job.shells.blocked
    unpaired = 0 if blocked is None else int(blocked.sum())
    if name == "fcidump":
        if unpaired > 1:
            raise InputError(
                f"an FCIDUMP adds exchange between the {unpaired} unpaired fermions, which changes "
                "this state's energy; choose another --format"
            )
        fcidump.require_room(operator._terms())
        return lambda path: operator.to_fcidump(path, 2 * job.pairs + unpaired, overwrite=True)
    if name == "sparse":
        matrix = operator.to_sparse(job.pairs, blocked=blocked)
        return lambda path: _write_sparse(path, matrix)
    try:
        if name == "qiskit":
            terms = operator.to_qiskit(blocked=blocked).to_list()
            text = json.dumps([[letters, x.real] for letters, x in terms])
        elif name == "openfermion":
            text = _as_openfermion_text(operator.to_openfermion())
        else:
            text = _as_openfermion_text(operator.to_openfermion(qubits=True, blocked=blocked))
    except ImportError as error:
        raise InputError(f"--format {name}: {error}") from None
    return lambda path: write_text(path, text)


def _state(job: Job, formats: list[str], proof: Certificate, budget: float) -> Saved | None:
    """The certificate's state vector, also in the basis of each format; if these are small."""
    shells, size = job.shells, int(job.shells.degeneracy.sum())
    slots = shells.degeneracy - (0 if shells.blocked is None else shells.blocked)
    ways = counting.ways_of_pairs(slots)
    if counting.count_up_to(ways, job.pairs, MOST_CONFIGURATIONS + 1) > MOST_CONFIGURATIONS:
        return None
    # In a narrow crossing, the typed numbers and their nearest doubles mix the states differently.
    found = of_problems([stated_in(proof)], (), budget)
    raise_on_failure(found.status)
    conversions: dict[str, tuple[str, int, Callable[[StateVector], np.ndarray]]] = {
        "fcidump": ("pyscf", 2 * size - 2, StateVector.to_pyscf),
        "openfermion": ("fermions", 2 * size, StateVector.to_openfermion),
        "openfermion-qubits": ("qubits", slots.sum(), lambda x: x.to_openfermion(qubits=True)),
        "qiskit": ("qiskit", slots.sum(), StateVector.to_qiskit),
    }
    more = {"energy": np.array(float(proof.energy))}
    for field, bits, converted in (conversions[x] for x in formats if x in conversions):
        more |= {field: converted(found)} if bits <= MOST_QUBITS else {}
    inputs = {"levels": shells.levels, "labels": shells.labels, **counts_of(shells)}
    inputs |= {"model": job.config.model, "title": short_name(shells._source)}
    saved = stored(found, g=float(job.g[0]), pairs=job.pairs, **inputs)
    axes = {name: tuple(f"{name}_{k}" for k in range(x.ndim)) for name, x in more.items()}
    return dataclasses.replace(
        saved, arrays=saved.arrays | more, named_axes=saved.named_axes | axes
    )


def run_export(
    settings: dict[str, Any], wanted: Wanted, listed: str, destination: Destination
) -> None:
    formats = list(dict.fromkeys(flags.words(listed.lower()) or [""]))
    if unknown := [x for x in formats if x not in FILES]:
        raise InputError(f"--format takes any of {', '.join(FILES)}, not {unknown[0]!r}")
    job, (out, overwrite, _) = job_of(settings), destination
    every_name = (*FILES.values(), STATE_NAME, *PROOF_FILES)
    operator = rgjax.Hamiltonian(job.shells, job.g[0], model=job.config.model)
    with output.output_folder(out, "export", every_name, overwrite) as folder:
        destination.echo(job.intro())
        with progress_bar():
            writers = {FILES[name]: _writer(name, operator, job) for name in formats}
            found = certified(job, settings, wanted)
            reports.tell("building the state vector")
            if (state := _state(job, formats, found, wanted.budget)) is not None:
                writers[STATE_NAME] = lambda path: save(path, state)
            for name, write in writers.items():
                reports.tell(f"writing {name}")
                write(folder / name)
            write_proof(folder, found)
        # What is left of an earlier export would belong to another Hamiltonian.
        for name in set(every_name) - {*writers, *PROOF_FILES}:
            (folder / name).unlink(missing_ok=True)
    destination.echo(found.statement)
    if state is None:
        destination.echo(
            f"The state vector has over {MOST_CONFIGURATIONS:,} entries, and is left out; "
            "the certificate has its rapidities."
        )
    destination.echo(f"wrote {', '.join([*writers, *PROOF_FILES])} in {folder}")
