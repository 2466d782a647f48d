"""`certify` and `verify`: energies to any number of digits, with a proof."""

import dataclasses
import json
import math
import os
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
from jax import Array

from rgjax import _checks
from rgjax._checker import claim, label
from rgjax._errors import InputError
from rgjax._numerics.placement import as_jax_arrays
from rgjax._proofs import files, problem, search
from rgjax._results.base import Result, along, record_inputs
from rgjax._results.pytree import result_type
from rgjax._rounding import warn_of_rounding
from rgjax._runtime import estimates
from rgjax._runtime.atomic import new_file, write_text
from rgjax._stating import unpack_shells
from rgjax._status import Status
from rgjax.typing import Counts, Exact, Levels

MOST_DIGITS = 10**5


def _fixed(*axes: str) -> Any:
    """Declare a field that is no array, and so no leaf of the pytree."""
    return dataclasses.field(metadata={"axes": axes, "static": True})


@result_type
class Certificate(Result):
    """What `certify` has proven of one eigenstate. Printing it gives the `statement`.

    Attributes:
        energy: A decimal string. An eigenvalue lies within the `radius` of it.
        radius: A float; or beyond 300 digits, where floats end, a `decimal.Decimal`.
        rapidities: [M] strings such as "1.25-0.5j", which `complex` and mpmath read.
        rapidity_radius: Each real and imaginary part is within this of the true one.
        nudge: "0", unless rapidities collide exactly at g, where their equations have no meaning.
            They are then those at g (1 − nudge). The energy is always that at g.
        state_proven: Whether the eigenvalue is proven to be that of the state that was named.
        statement: What was proven and what was not, in words, with the levels and the state.
        text: The proof as JSON, which `write` puts into a file for `rgjax verify`.
        ok: Whether the energy is proven. If not, it is "nan", and the radius infinite.
        status: A `Status` code.
    """

    _kind = "certificate"
    _grids = ()

    energy: str = _fixed()
    radius: float | Decimal = _fixed()
    rapidities: tuple[str, ...] = _fixed("pair")
    rapidity_radius: float | Decimal = _fixed()
    nudge: str = _fixed()
    state_proven: bool = _fixed()
    statement: str = _fixed()
    text: str = _fixed()
    ok: Array = along()
    status: Array = along()

    def write(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the proof as a JSON file that `rgjax verify` checks, and return its path.

        Args:
            path: The file.
            overwrite: Whether a file of that name may be replaced.
        """
        if not self.ok:
            raise InputError(f"there is no proof to write: {self.statement}")
        write_text(file := new_file(path, overwrite), self.text)
        return file

    def _declared(self) -> dict[str, tuple[Any, tuple[str, ...]]]:
        declared = super()._declared().items()
        return {name: (files.as_stored(x), axes) for name, (x, axes) in declared}

    def __repr__(self) -> str:
        return f"Certificate\n{self.statement}"


def stated_in(proof: Certificate) -> claim.Document:
    """The problem that a certificate solves, in exact numbers."""
    document = json.loads(proof.text)
    return {name: document[name] for name in (*claim.HEADER, *claim.PROBLEM)}


def _result(given: claim.Document, found: claim.Document | Status) -> Certificate:
    if isinstance(found, Status):
        status, statement = found, f"Nothing is proven, since {found.message}."
        fields = files.Fields("nan", math.inf, (), math.inf, "0", False, statement, "")
    else:
        status, fields = Status.OK, files.fields_of(found)
    result = Certificate(*fields, *as_jax_arrays((np.bool_(status == Status.OK), np.int8(status))))
    record_inputs(result, files.inputs_of(given))
    return result


def certify(
    levels: Levels | Sequence[Exact],
    g: Exact,
    pairs: int | None = None,
    *,
    digits: int = 30,
    particles: int | None = None,
    degeneracy: Counts | None = None,
    state: Counts | None = None,
    blocked: Counts | None = None,
    model: str = "rational",
    budget: float = 300,
    throw: bool = True,
) -> Certificate:
    """Find the energy and rapidities of one eigenstate to any number of digits, and prove them.

        |E − energy| ≤ radius

    Krawczyk's test on the Bethe equations proves that E is an eigenvalue. For distinct levels, a
    tube around the state's path from g = 0 also proves that it is the state that was named. No
    estimate ever stands in for a proof. This runs on the host, and not under `jit`.

    Args:
        levels: [L] single-particle energies ε_j, or a preset's or a file's `Shells`. A decimal
            string, a `Fraction` or a `Decimal` is exact. So is a float, bit for bit: 0.1 differs
            from "0.1" in the 17th digit.
        g: One coupling, exact in the same way; g > 0 attracts.
        pairs: The number of pairs M, up to 1024.
        digits: The energy gets at least so many significant digits, and so many after the point.
        particles: The number of fermions, in place of `pairs`; alone it means the ground state.
        degeneracy: [L] pair slots d_j on each level; 1 by default.
        state: [L] pairs on each level at g = 0, which name the state; the lowest by default.
        blocked: [L] unpaired fermions on each level; none by default.
        model: "rational", or "hyperbolic" for p + ip pairing.
        budget: Roughly the seconds that the proof of the state may take, up to 3600. They are
            counted, not timed. Beyond them, or with 0, `state_proven` is false.
        throw: Whether to raise `SolveError` if the energy cannot be proven, or return "nan".

    Returns:
        The `energy` as a decimal string, its `radius`, the [M] `rapidities`, and `state_proven`.

    Examples:
        >>> import rgjax
        >>> found = rgjax.certify(["0.5", "1.5", "2.5", "3.5"], "1/2", pairs=2, digits=20)
        >>> found.energy, found.state_proven
        ('2.63554847357559773169', True)
    """
    counts = {"degeneracy": degeneracy, "state": state, "blocked": blocked}
    given = problem.stated("certify", levels, g, model, pairs=pairs, particles=particles, **counts)
    size, pairs = len(given["levels"]), sum(given["state"])
    if not (digits := _checks.count("digits", digits, MOST_DIGITS)):
        raise InputError("digits must be at least 1")
    if (megabytes := 6e-6 * pairs * digits) > claim.MOST_BYTES / 1e6:
        raise InputError(
            f"{pairs} rapidities of {digits:,} digits may take {megabytes:.0f} MB, more than a "
            "certificate holds; ask for fewer digits"
        )
    if not 0 <= _checks.real_array("budget", budget, (0,)) <= label.MOST_WORK:
        raise InputError(f"budget must be from 0 to {label.MOST_WORK} seconds, not {budget}")
    if np.asarray(getattr(levels, "levels", levels)).dtype.kind == "f":
        warn_of_rounding(np.array(given["levels"], float))
    seconds = estimates.proof_seconds(size, pairs, digits)
    what = f"proving {digits:,} digits for {pairs:,} pairs"
    estimates.warn_if_long(seconds, what, "ask for fewer digits, or keep fewer levels")
    result = _result(given, search.search(given, digits, float(budget)))
    record_inputs(result, result.inputs | unpack_shells({"levels": levels}))
    if throw:
        _checks.raise_on_failure(result.status)
    return result


def verify(path: str | os.PathLike[str]) -> Certificate:
    """Check the proof in a certificate's file, with code that the solvers do not use.

    Args:
        path: A file from `Certificate.write`, `Certificate.save`, `rgjax certify` or
            `rgjax export`; or the folder of those commands. Whatever else the file or the folder
            says of the result must agree with the proof.

    Returns:
        The certificate, whose `statement` says what was proven.

    Raises:
        InputError: The file is damaged, too large, or no certificate.
        SolveError: It was changed, or its proof does not hold.

    Examples:
        >>> import rgjax
        >>> file = rgjax.certify([0, 1, 2, 3], "0.3", pairs=2).write("proof.json", overwrite=True)
        >>> rgjax.verify(file).state_proven
        True
    """
    document = files.verified(path)[0]
    return _result(document, document)
