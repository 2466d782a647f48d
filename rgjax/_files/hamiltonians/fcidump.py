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
from pathlib import Path

import numpy as np

from rgjax._errors import InputError
from rgjax._files.hamiltonians import namelist
from rgjax._files.hamiltonians.molecule import COMPLEX, UNRESTRICTED, MoleculeFile, refusal
from rgjax._files.levels.cells import line_error, plain
from rgjax._files.text import MEGABYTE, open_text
from rgjax._operators.integrals import Integrals, packed_index, paired_part
from rgjax._runtime.machine import require_room

_CHUNK = 2 * MEGABYTE
_SAME = 1e-6  # against the largest integral; programs transform each name's copy apart
_SHARED = 0.75  # (ii|jj) against (ii|ii); it is 1 for the two spins of one orbital
_AS_PYTHON = str.maketrans('DdQq,;"\x1a', "EEEE    ")
_COMMENT = re.compile("[!#].*")
# Fortran drops the E from an exponent of three digits.
_NUMBER = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[eE]([-+]?[0-9]+)|([-+][0-9]{3}))?")
_LAYOUT = "`value i j k l`"
_EIGHTFOLD = "one (ij|kl); unrestricted or complex orbitals and physicists' notation are not read"


def _row(text: str, path: Path, line: int) -> list[float]:
    words = namelist.written_out(text)
    found = [x for x in map(_NUMBER.fullmatch, words) if x]
    if len(found) == len(words) == 5:
        return [float(f"{x[1]}e{x[2] or x[3] or 0}") for x in found]
    has_two_parts = len(found) == len(words) == 6 and "." in words[1]
    if has_two_parts or "(" in text or "j" in "".join(words[:1])[-1:]:
        raise refusal(f"{path}, line {line},", COMPLEX)
    doubt = "; is the file cut off?" if len(words) < 5 else "; write decimal points"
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
    """An array that is filled piecemeal. `clash` says why two values for one place must agree."""

    def __init__(self, size: int, path: Path, clash: str) -> None:
        self.values, self._largest, self._path, self._clash = np.zeros(size), 0.0, path, clash

    def is_listed(self, places: np.ndarray) -> np.ndarray:
        return self.values[places].view(np.int64) != 0

    def put(self, places: np.ndarray, values: np.ndarray, lines: np.ndarray) -> None:
        # A listed zero is stored as −0, so that no second array need tell it from a missing one.
        values, is_new = np.where(values == 0, -0.0, values), ~self.is_listed(places)
        self.values[places[is_new][::-1]] = values[is_new][::-1]
        self._largest = abs(values).max(initial=self._largest)
        # Halves cannot overflow.
        differs = abs(self.values[places] / 2 - values / 2) > _SAME * self._largest / 2
        if differs.any():
            i = differs.argmax()
            own, other = values[i] + 0, self.values[places[i]] + 0
            cause = f"gives {own:.10g}, and another line {other:.10g}"
            raise line_error(self._path, lines[i], f"{cause}, for {self._clash}")


class _Listing:
    """The lines under the header. If not all (ij|kl) fit in memory, J and K alone are stored."""

    def __init__(self, size: int, path: Path) -> None:
        self.size, self.path, self.pairs = size, path, size * (size + 1) // 2
        self.core = _Entries(1, path, "the core energy; keep one")
        self.one_body = _Entries(self.pairs, path, "h_ij = h_ji; h must be real and symmetric")
        count, self.notes = self.pairs * (self.pairs + 1) // 2, list[str]()
        try:
            # Half of the memory is left for the work that follows.
            require_room(16 * count, "the integrals", "")
            self.two_body, self.is_whole = _Entries(count, path, _EIGHTFOLD), True
        except (InputError, MemoryError):
            self.two_body, self.is_whole = _Entries(2 * self.pairs, path, _EIGHTFOLD), False
            cause = f"all integrals would take {8e-9 * count:,.1f} GB, and are not stored"
            self.notes.append(f"{cause}, so the orbitals are fixed")
        self.cores, self.last_integral = list[int](), 0
        self.has_exchange = self.breaks_pairs = False

    def _require(self, is_sound: np.ndarray, lines: np.ndarray, cause: str) -> None:
        if not is_sound.all():
            raise line_error(self.path, lines[is_sound.argmin()], cause)

    def add(self, rows: np.ndarray, lines: np.ndarray) -> None:
        values, given = rows[:, 0], rows[:, 1:]
        self._require(np.isfinite(values), lines, "the value is not a finite number")
        fits = ((given >= 0) & (given <= self.size) & (given == np.floor(given))).all(axis=1)
        cause = f"must be {_LAYOUT}, with orbitals from 1 to NORB={self.size}"
        self._require(fits, lines, f"{cause}; unrestricted files, which go beyond, are not treated")
        is_orbital = given > 0
        rank, in_order = is_orbital.sum(axis=1), (is_orbital[:, 1:] <= is_orbital[:, :-1]).all(1)
        cause = "zeros fit only `i j 0 0`, `i 0 0 0` and `0 0 0 0`; count the orbitals from 1"
        self._require(in_order & (rank != 3), lines, cause)
        self.cores += lines[rank == 0].tolist()
        self.last_integral = lines[rank > 1].max(initial=self.last_integral)
        if len(self.cores) > 1 and self.cores[0] < self.last_integral:
            raise refusal(f"{self.path}, in blocks that end with `0 0 0 0`,", UNRESTRICTED)
        i, j, k, m = given.astype(int).T - 1
        left, right = packed_index(i, j), packed_index(k, m)
        is_coulomb, is_exchange = (rank == 4) & (i == j) & (k == m), (rank == 4) & (left == right)
        self.has_exchange |= values[(rank == 4) & ~is_coulomb].any()
        self.breaks_pairs |= values[(rank == 4) & ~is_coulomb & ~is_exchange].any()
        stores = [(self.core, rank == 0, rank), (self.one_body, rank == 2, left)]
        if self.is_whole:
            stores.append((self.two_body, rank == 4, packed_index(left, right)))
        else:
            stores.append((self.two_body, is_coulomb, packed_index(i, k)))
            stores.append((self.two_body, is_exchange, self.pairs + left))
        for entries, own, places in stores:
            entries.put(places[own], values[own], lines[own])

    def require_whole(self, has_term: np.ndarray, repulsion: np.ndarray) -> None:
        """Writers end with the core energy. Any other file must give each orbital its terms."""
        has_level, has_hop = has_term.diagonal(), has_term.sum(axis=0) > has_term.diagonal()
        # A lattice model often has no core energy, and no energies on its sites.
        is_lattice = not self.has_exchange and has_hop.all() and has_level.all() == has_level.any()
        has_terms = repulsion.all() and (is_lattice or (self.cores and has_level.all()))
        if max(self.cores, default=0) <= self.last_integral and not has_terms:
            cause = "the file seems cut off here; if it is whole, end it with the core energy"
            raise line_error(self.path, self.last_integral or 1, f"{cause}, as in `0.0 0 0 0 0`")
        if (is_bare := ~has_term.any(axis=0) & (repulsion == 0)).any():
            i = is_bare.argmax() + 1
            cause = f"orbital {i} has no h_ij and no (ii|ii); correct NORB, or add `0 {i} {i} 0 0`"
            raise InputError(f"{self.path}: {cause}")


def _are_spin_orbitals(pairing: np.ndarray, density: np.ndarray) -> bool:
    """Whether most orbitals share their charge with another, and yet have no exchange with it.

    Only opposite spins can do that: orbitals that overlap in space have (ij|ij) > 0.
    """
    own = abs(pairing.diagonal())
    mean = (own[:, None] + own) / 2
    return ((density > _SHARED * mean) & (abs(pairing) < 1e-10 * mean)).any(axis=1).mean() > 0.5


def read(path: Path) -> MoleculeFile:
    with open_text(path) as stream:
        chunks = iter(lambda: stream.read(_CHUNK) + stream.readline(_CHUNK), "")
        start = plain(next(chunks, ""))
        size, electrons, objection, length = namelist.read(start, path)
        listing, line = _Listing(size, path), 1 + start.count("\n", 0, length)
        for text in itertools.chain([start[length:]], chunks):
            listing.add(*_rows(text, path, line))
            line += text.count("\n")
    places = packed_index(*np.indices((listing.size,) * 2))
    one_body, stored = listing.one_body.values[places] + 0.0, listing.two_body.values
    if listing.is_whole:
        terms = (integrals := Integrals(one_body, stored)).paired()
    else:
        terms, integrals = paired_part(one_body, *stored.reshape(2, -1)[:, places]), None
    listing.require_whole(listing.one_body.is_listed(places), terms[1].diagonal())
    # A model with only (ii|jj) and (ij|ij) may give them any values.
    if listing.breaks_pairs and _are_spin_orbitals(*terms[1:]):
        raise refusal(str(path), "spin orbitals")
    source, constant = f"the FCIDUMP {path.name}", listing.core.values[0] + 0.0
    return MoleculeFile(source, terms, integrals, constant, electrons, objection, listing.notes)
