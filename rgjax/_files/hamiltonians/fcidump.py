"""An FCIDUMP (Knowles and Handy, Comput. Phys. Commun. 54, 75), read in chunks.

&FCI NORB=… &END     a namelist
value i j k l        (ij|kl), in chemists' notation, under any or all of its eight names
value i j 0 0        h_ij
value i 0 0 0        an orbital's energy, which is no term of the Hamiltonian
value 0 0 0 0        the core energy; in an unrestricted file, also the end of each spin's block
"""

import contextlib
import itertools
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from rgjax._errors import InputError
from rgjax._files.hamiltonians import namelist
from rgjax._files.hamiltonians.molecule import COMPLEX, UNRESTRICTED, MolecularTerms, refusal
from rgjax._files.levels.cells import line_error, plain
from rgjax._files.text import MEGABYTE, open_text
from rgjax._operators.integrals import Integrals, packed_index, paired_part
from rgjax._runtime.machine import require_room

_CHUNK = 2 * MEGABYTE
_SAME = 1e-6  # against the largest integral; programs transform each name's copy apart
_AS_PYTHON = str.maketrans("DdQq,;\x1a", "EEEE   ")
_COMMENT = re.compile("[!#].*")
# Fortran drops the E from an exponent of three digits.
_NUMBER = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[eE]([-+]?[0-9]+)|([-+][0-9]{3}))?")
_REPEATED = re.compile(r"([2-4])\*([0-9]+)")
_LAYOUT = "`value i j k l`"


def _chunks(stream: TextIO) -> Iterator[str]:
    return iter(lambda: stream.read(_CHUNK) + stream.readline(_CHUNK), "")


def _row(text: str, path: Path, line: int) -> list[float]:
    words = _REPEATED.sub(lambda x: f"{x[2]} " * int(x[1]), text).replace('"', " ").split()
    found = [x for x in map(_NUMBER.fullmatch, words) if x]
    if len(found) == len(words) == 5:
        return [float(f"{x[1]}e{x[2] or x[3] or 0}") for x in found]
    if words and (words[0].startswith("(") or words[0].endswith("j")):
        raise refusal(f"{path}, line {line},", COMPLEX)
    if len(found) == len(words) == 6 and "." in words[1]:
        raise refusal(f"{path}, line {line},", COMPLEX)
    doubts = {6: "; complex integrals and decimal commas are not read"}
    doubt = "; is the file cut off?" if len(words) < 5 else doubts.get(len(words), "")
    raise line_error(path, line, f"must be {_LAYOUT}, not {' '.join(words)[:60]!r}{doubt}")


def _rows(text: str, path: Path, first: int) -> tuple[np.ndarray, np.ndarray]:
    """The [R, 5] numbers of a chunk that starts at this line, and the line of each row."""
    text = text if text.isascii() else plain(text)
    text = _COMMENT.sub("", text) if "!" in text or "#" in text else text
    lines = text.translate(_AS_PYTHON).split("\n")
    places = [place for place, line in enumerate(lines) if line and not line.isspace()]
    numbers = first + np.array(places, int)
    with contextlib.suppress(ValueError):  # the slow path reads rarer forms, and names a fault
        if places and (rows := np.loadtxt(lines, ndmin=2, comments=None)).shape == (len(places), 5):
            return rows, numbers
    return np.reshape([_row(lines[x], path, first + x) for x in places], (-1, 5)), numbers


class _Entries:
    """An array that is filled piecemeal, and the worst clash between two values for one place."""

    def __init__(self, size: int) -> None:
        self.values, self._largest = np.zeros(size), 0.0
        self._miss, self._clash = 0.0, (0, 0.0, 0.0)

    def is_listed(self, places: np.ndarray) -> np.ndarray:
        return self.values[places].view(np.int64) != 0

    def put(self, places: np.ndarray, values: np.ndarray, lines: np.ndarray) -> None:
        if not len(places):
            return
        # A listed zero is stored as −0, so that no second array need tell it from a missing one.
        values, is_new = np.where(values == 0, -0.0, values), ~self.is_listed(places)
        self.values[places[is_new][::-1]] = values[is_new][::-1]
        miss = abs(self.values[places] / 2 - values / 2)
        self._largest = max(self._largest, abs(values).max())
        if miss[worst := miss.argmax()] > self._miss:
            self._miss = miss[worst]
            self._clash = int(lines[worst]), values[worst] + 0, self.values[places[worst]] + 0

    def require_agreement(self, path: Path, cause: str) -> None:
        if self._miss > _SAME * self._largest / 2:
            line, value, other = self._clash
            raise line_error(
                path, line, f"gives {value:.10g}, and another line {other:.10g}, {cause}"
            )


class _Listing:
    """The lines under the header. If not all (ij|kl) fit in memory, J and K alone are stored."""

    def __init__(self, size: int, path: Path) -> None:
        self.size, self.path, self.notes = size, path, list[str]()
        self.pairs = size * (size + 1) // 2
        count = self.pairs * (self.pairs + 1) // 2
        try:
            # Half of the memory is left for the work that follows.
            require_room(16 * count, "the integrals", "")
            self.two_body, self.is_whole = _Entries(count), True
        except (InputError, MemoryError):
            self.two_body, self.is_whole = _Entries(2 * self.pairs), False
            self.notes.append(
                f"all integrals would take {8e-9 * count:,.1f} GB, and are not stored, "
                "so the orbitals are fixed"
            )
        self.one_body, self.core = _Entries(self.pairs), _Entries(1)
        self.is_named = np.zeros(size + 1, bool)
        self.first_core, self.last_core, self.last_integral, self.energies = 0, 0, 0, 0

    def _require(self, is_sound: np.ndarray, lines: np.ndarray, cause: str) -> None:
        if not is_sound.all():
            raise line_error(self.path, lines[is_sound.argmin()], cause)

    def add(self, rows: np.ndarray, lines: np.ndarray) -> None:
        values, given = rows[:, 0], rows[:, 1:]
        self._require(np.isfinite(values), lines, "the value is not a finite number")
        fits = ((given >= 0) & (given <= self.size) & (given == np.floor(given))).all(axis=1)
        self._require(fits, lines, f"must be {_LAYOUT}, with orbitals from 1 to NORB={self.size}")
        indices = given.astype(int)
        is_orbital = indices > 0
        in_order = (is_orbital[:, 1:] <= is_orbital[:, :-1]).all(axis=1)
        rank = is_orbital.sum(axis=1)
        cause = "zeros fit only `i j 0 0`, `i 0 0 0` and `0 0 0 0`; count the orbitals from 1"
        self._require(in_order & (rank != 3), lines, cause)
        self.is_named[indices[rank > 1]] = True
        self.energies += int((rank == 1).sum())
        self.last_integral = int(lines[rank > 1].max(initial=self.last_integral))
        if (own := rank == 0).any():
            self.first_core, self.last_core = self.first_core or lines[own][0], lines[own][-1]
            self.core.put(rank[own], values[own], lines[own])
        own = rank == 2
        self.one_body.put(packed_index(*(indices[own, :2] - 1).T), values[own], lines[own])
        own = rank == 4
        self._add_two_body(indices[own] - 1, values[own], lines[own])

    def _add_two_body(self, indices: np.ndarray, values: np.ndarray, lines: np.ndarray) -> None:
        i, j, k, m = indices.T
        left, right = packed_index(i, j), packed_index(k, m)
        if self.is_whole:
            self.two_body.put(packed_index(left, right), values, lines)
        else:
            own = (i == j) & (k == m)
            self.two_body.put(packed_index(i, k)[own], values[own], lines[own])
            own = left == right
            self.two_body.put(self.pairs + left[own], values[own], lines[own])

    def check(self) -> None:
        path, orbitals = self.path, np.arange(self.size)
        if self.first_core < min(self.last_core, self.last_integral):
            raise refusal(f"{path}, in blocks that end with `0 0 0 0`,", UNRESTRICTED)
        self.core.require_agreement(path, "for the core energy; keep one")
        self.one_body.require_agreement(path, "for one h_ij = h_ji; h must be real and symmetric")
        self.two_body.require_agreement(
            path,
            "for one (ij|kl) = (ji|kl) = (kl|ij); unrestricted or complex orbitals, and "
            "physicists' notation, are not treated",
        )
        has_diagonal = self.one_body.is_listed(packed_index(orbitals, orbitals))
        if not self.last_core and not has_diagonal.all():
            raise InputError(
                f"{path} seems cut off: it has no core energy, and no h_ii for orbital "
                f"{has_diagonal.argmin() + 1}; if it is whole, end it with the line `0.0 0 0 0 0`"
            )
        doubts = []
        if not self.last_core:
            doubts.append("no line gives the core energy, so it is 0; is the file cut off?")
        elif self.last_core < self.last_integral and not has_diagonal.all():
            doubts.append(f"no line gives h_ii for orbital {has_diagonal.argmin() + 1}, so it is 0")
        if not self.is_named[1:].all():
            orbital = self.is_named[1:].argmin() + 1
            doubts.append(f"no integral names orbital {orbital}; is NORB={self.size} right?")
        for doubt in doubts:
            warnings.warn(f"{path}: {doubt}", stacklevel=2)
        self.notes += doubts + ["its orbital energies are not used"] * bool(self.energies)


def read(path: Path) -> MolecularTerms:
    with open_text(path) as stream:
        chunks = _chunks(stream)
        start = plain(next(chunks, ""))
        header = namelist.read(start, path)
        listing, line = _Listing(header.orbitals, path), 1 + start.count("\n", 0, header.length)
        for text in itertools.chain([start[header.length :]], chunks):
            listing.add(*_rows(text, path, line))
            line += text.count("\n")
    listing.check()
    places = packed_index(*np.indices((header.orbitals,) * 2))
    one_body, stored = listing.one_body.values[places] + 0.0, listing.two_body.values
    integrals = Integrals(one_body, stored) if listing.is_whole else None
    return MolecularTerms(
        f"the FCIDUMP {path.name}",
        integrals.paired()
        if integrals
        else paired_part(one_body, *stored.reshape(2, -1)[:, places]),
        integrals,
        listing.core.values[0] + 0.0,
        header.electrons,
        header.twice_spin,
        listing.notes,
    )
