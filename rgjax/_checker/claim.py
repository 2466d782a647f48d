"""What a certificate claims, in exact numbers. docs/certificates.md has the format."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any, NamedTuple

from flint import fmpq, fmpz

FORMAT, VERSION = "rgjax certificate", 1
MOST_BYTES, MOST_BITS, MOST_LEVELS, MOST_PAIRS = 2**25, 2**21, 4096, 1024
MOST_STEPS, HIGHEST_ORDER = 10**4, 1000
SMALLEST, LARGEST = fmpq(10) ** -150, fmpq(10) ** 150
HEADER = ("format", "format_version", "rgjax_version")
PROBLEM = ("levels", "g", "degeneracy", "state", "blocked", "model")
_CLAIM = ("energy", "radius", "state_proven", "nudge", "rapidity_radius", "rapidities")
_ENTRIES = {*HEADER, *PROBLEM, *_CLAIM, "bits", "path", "sha256"}
_DECIMAL = re.compile(r"([-+]?)(?=\.?[0-9])([0-9]*)\.?([0-9]*)(?:[eE]([-+]?[0-9]{1,6}))?")
_FRACTION = re.compile(r"([-+]?[0-9]+)/(0*[1-9][0-9]*)")

# The entries of a file, whose kinds are known only once `claim` has checked them.
Document = dict[str, Any]


class Unreadable(ValueError):
    """The file is no certificate, or is damaged."""


class Rejected(ValueError):
    """The file can be read, but its proof does not hold."""


class Sector(NamedTuple):
    """The distinct pair energies z = 2ε that have free slots, rising, with the pairs on each."""

    z: list[fmpq]
    slots: list[int]
    label: list[int]
    unpaired_energy: fmpq
    hyperbolic: bool

    @property
    def pairs(self) -> int:
        return sum(self.label)

    @property
    def has_one_state(self) -> bool:
        return len(self.z) < 2 or self.pairs in (0, sum(self.slots))

    @property
    def slots_at_zero(self) -> int:
        """Those of a hyperbolic level at zero, which does not couple."""
        return self.slots[0] if self.hyperbolic and self.z and self.z[0] == 0 else 0


class Stretch(NamedTuple):
    """A stretch of the path, up to this `share` of g. With 53 `bits` it is taken in doubles."""

    share: fmpq
    order: int
    bits: int


class Claim(NamedTuple):
    """The `rapidities` are real and imaginary parts, at the coupling g (1 − `nudge`)."""

    sector: Sector
    g: fmpq
    energy: fmpq
    radius: fmpq
    rapidities: list[tuple[fmpq, fmpq]]
    rapidity_radius: fmpq
    nudge: fmpq
    bits: int
    state_proven: bool
    path: list[Stretch]


def exact(text: object) -> fmpq:
    """The value of a decimal such as "-1.5e-3", or of a fraction such as "2/3"."""
    if isinstance(text, str) and (parts := _FRACTION.fullmatch(text)):
        return fmpq(fmpz(parts[1].lstrip("+")), fmpz(parts[2]))
    if not isinstance(text, str) or not (parts := _DECIMAL.fullmatch(text)):
        raise Unreadable(f"{text!r:.40} is not a decimal or a fraction in quotes")
    sign, whole, places, exponent = parts.groups()
    return fmpz(sign.strip("+") + whole + places) * fmpq(10) ** (int(exponent or 0) - len(places))


def sector(model: str, levels: list[fmpq], *counts: list[int]) -> Sector:
    """Merge equal levels. The `counts` are the degeneracy, the unpaired fermions and the state."""
    shells: dict[fmpq, tuple[int, int]] = {}
    unpaired_energy = fmpq(0)
    for level, capacity, blocked, pairs in zip(levels, *counts, strict=True):
        if pairs + blocked > capacity or (model == "hyperbolic" and level < 0):
            raise Unreadable("the state does not fit its levels, or the levels their model")
        unpaired_energy += blocked * level
        if capacity > blocked:
            slots, filled = shells.get(2 * level, (0, 0))
            shells[2 * level] = slots + capacity - blocked, filled + pairs
    z = sorted(shells)
    slots_of_each, label = ([shells[x][k] for x in z] for k in (0, 1))
    return Sector(z, slots_of_each, label, unpaired_energy, model == "hyperbolic")


def checksum(document: Document) -> str:
    """It shows an edit at once. The proof does not rest on it."""
    content = {name: value for name, value in document.items() if name != "sha256"}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _whole(value: object, least: int, most: int) -> int:
    if type(value) is not int or not least <= value <= most:
        raise Unreadable(f"{value!r:.40} is not a whole number from {least} to {most}")
    return value


def _decimal(text: object) -> fmpq:
    if not isinstance(text, str) or not _DECIMAL.fullmatch(text):
        raise Unreadable(f"{text!r:.40} is not a decimal in quotes")
    return exact(text)


def _parameter(text: object) -> fmpq:
    if (value := exact(text)) and not SMALLEST <= abs(value) <= LARGEST:
        raise Unreadable(f"{text!r:.40} is neither zero nor from 1e-150 to 1e150 in size")
    return value


def _listed(document: Document, name: str, most: int) -> list[Any]:
    if not isinstance(document[name], list) or len(document[name]) > most:
        raise Unreadable(f"{name} is not a list of at most {most} entries")
    return document[name]


def _rows(document: Document, name: str, most: int, width: int) -> list[list[object]]:
    rows = _listed(document, name, most)
    if not all(isinstance(row, list) and len(row) == width for row in rows):
        raise Unreadable(f"an entry of {name} is no list, or has the wrong length")
    return rows


def _sector_of(document: Document) -> Sector:
    if document["model"] not in ("rational", "hyperbolic"):
        raise Unreadable("the model is neither rational nor hyperbolic")
    if not (levels := [_parameter(x) for x in _listed(document, "levels", MOST_LEVELS)]):
        raise Unreadable("it has no levels")
    counts = [
        [_whole(x, 0, 10**9) for x in _listed(document, name, MOST_LEVELS)]
        for name in ("degeneracy", "blocked", "state")
    ]
    if any(len(own) != len(levels) for own in counts):
        raise Unreadable("a list of counts has the wrong length for the levels")
    return sector(document["model"], levels, *counts)


def claim(document: Document) -> Claim:
    """The claim of a parsed file. The proofs rely on the domains that are checked here."""
    if missing := _ENTRIES - {*document, "sha256", "rgjax_version"}:
        raise Unreadable(f"it lacks the entry {min(missing)!r}")
    if unknown := document.keys() - _ENTRIES:
        raise Unreadable(f"it has the entry {min(unknown)!r:.40}, which no proof covers")
    if not isinstance(document.get("rgjax_version", ""), str):
        raise Unreadable("rgjax_version is not in quotes")
    if not isinstance(document["state_proven"], bool):
        raise Unreadable("state_proven is neither true nor false")
    found = Claim(
        _sector_of(document),
        _parameter(document["g"]),
        _decimal(document["energy"]),
        _decimal(document["radius"]),
        [(_decimal(x), _decimal(y)) for x, y in _rows(document, "rapidities", MOST_PAIRS, 2)],
        _decimal(document["rapidity_radius"]),
        exact(document["nudge"]),
        _whole(document["bits"], 64, MOST_BITS),
        document["state_proven"],
        [
            Stretch(exact(share), _whole(order, 2, HIGHEST_ORDER), _whole(bits, 53, MOST_BITS))
            for share, order, bits in _rows(document, "path", MOST_STEPS, 3)
        ],
    )
    # A negative radius would reverse the inequality of Krawczyk's test.
    if found.rapidity_radius <= 0:
        raise Rejected("the test of the Bethe equations needs a positive rapidity_radius")
    if found.radius < 0:
        raise Rejected("no eigenvalue lies within a negative radius")
    if len(found.rapidities) != found.sector.pairs or not 0 <= found.nudge < 1:
        raise Rejected("there must be a rapidity for each pair, and a nudge from 0 to below 1")
    if not all(0 < stretch.share <= 1 for stretch in found.path):
        raise Rejected("its path must stay between 0 and its coupling")
    return found


def _without_repeats(entries: list[tuple[str, object]]) -> Document:
    """Of two entries with one name, a reader would believe the first, and the proof the last."""
    if len(document := dict(entries)) < len(entries):
        raise Unreadable("it has an entry twice")
    return document


def parsed(content: bytes | str) -> Document:
    """The entries of a certificate, if nothing in it was changed."""
    if len(content) > MOST_BYTES:
        raise Unreadable(
            f"it is larger than any certificate, which has at most {MOST_BYTES:,} bytes"
        )
    try:
        document = json.loads(content, object_pairs_hook=_without_repeats)
    except Unreadable:
        raise
    except (ValueError, RecursionError):
        raise Unreadable("it is cut short, or is not JSON") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise Unreadable(f'it does not say "format": "{FORMAT}"')
    if type(version := document.get("format_version")) is not int or version != VERSION:
        raise Unreadable(f"its format version is not {VERSION}; a later rgjax may read it")
    if document.get("sha256") != checksum(document):
        raise Rejected("its content does not match its checksum, so it was changed")
    return document


def read(path: Path) -> Document:
    with path.open("rb") as stream:
        return parsed(stream.read(MOST_BYTES + 1))
