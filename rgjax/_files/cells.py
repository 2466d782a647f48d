"""What one cell of a table holds: a number, a label or the name of a column."""

import re
from typing import Literal

DecimalMark = Literal["point", "comma"]

_PLAIN_CHARACTERS = str.maketrans(
    {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
    | dict.fromkeys("−‐‑‒–—﹣", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u200e\u200f\u2060", "")
    | dict.fromkeys("“”„", '"')
    | {"’": "'"}
)
_UNIT = r"(?:[mµμkMG]?eV|[mµμ]?K|[kMGT]?Hz|Ry|Ha|J)"
_UNIT_ALONE = re.compile(_UNIT)
_DAMAGED_NUMBER = re.compile(rf"\W?[-+]?\d*[.,]\d|[-+]?\d+ ?{_UNIT}$")
_MISSING = re.compile(
    r"[-+]?(nan|inf|infinity)|na|n/a|null|none|#(n/a|nv|div/0!|\w+[!?])|\?+", re.IGNORECASE
)


def _number_pattern(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping} ']\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdDqQ][-+]?\d+)?")


_NUMBER = {"point": _number_pattern(".", ","), "comma": _number_pattern(",", ".")}

_COLUMN_NAMES = {
    "energy": "e en energy energies eps epsilon ε ϵ spe energie energia singleparticleenergy "
    "singleparticleenergies energylevel energylevels levelenergy",
    "pair-energy": "z pairenergy pairenergies 2e 2eps 2epsilon 2ε",
    "degeneracy": "d deg degen degeneracy degeneracies slots pairslots pairdegeneracy omega ω "
    "multiplicity",
    "2j+1": "2j+1 degeneracy2j+1 fermiondegeneracy",
    "occupation": "occ occupation occupations occupancy occupied state pairs",
    "blocked": "blocked unpaired seniority",
    "skip": "skip index idx id no nr row # unnamed0 label name note notes comment comments parity",
}
COLUMN_ROLES = tuple(_COLUMN_NAMES)
_ROLE_OF_NAME = {name: role for role, names in _COLUMN_NAMES.items() for name in names.split()}
_PHRASE = re.compile(
    r"\b(single.particle energ|pair (energ|slots|degen)|fermion degen|2j \+ 1)", re.IGNORECASE
)
_BRACKETED = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]")


def plain(text: str) -> str:
    """Replace typographic minus signs, quotes and spaces by their ASCII forms."""
    return text.translate(_PLAIN_CHARACTERS)


def number(cell: str, decimal: DecimalMark) -> float | None:
    if not _NUMBER[decimal].fullmatch(cell):
        return None
    digits = re.sub("[, ']" if decimal == "point" else "[. ']", "", cell)
    return float(re.sub("[dDqQ]", "e", digits).replace(",", "."))


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def is_missing(cell: str) -> bool:
    """Whether this is how a program writes a value that it does not have, such as #N/A."""
    return bool(_MISSING.fullmatch(cell))


def is_unit(cell: str) -> bool:
    return bool(_UNIT_ALONE.fullmatch(cell))


def is_label(cell: str) -> bool:
    """Whether this is text such as 1d5/2, which cannot be a number with a slip in it."""
    has_letter = any(character.isalpha() for character in cell)
    return has_letter and not (is_number(cell) or is_missing(cell) or _DAMAGED_NUMBER.match(cell))


def column_role(name: str) -> str | None:
    """Return what a column of this name holds, ignoring case, units and a subscript."""
    name = name.lower()
    squeezed = re.sub(r"[^\w+#]|_", "", name)
    if "2j+1" in squeezed:
        return "2j+1"
    name = re.sub(rf"[ _/]+{_UNIT}$|_[ijk]$", "", _BRACKETED.sub("", name), flags=re.IGNORECASE)
    return _ROLE_OF_NAME.get(re.sub(r"[^\w+#]|_", "", name))


def stem(names: list[str]) -> str | None:
    """Return E for names such as E1, E2, E3."""
    stems = {re.sub(r"_?\d+$", "", name) for name in names}
    return stems.pop() if len(stems) == 1 and not stems & set(names) else None


def join_names(line: str) -> str:
    """Close up names such as "pair energy (MeV)", so that a header splits at its spaces."""
    line = _PHRASE.sub(lambda phrase: phrase[0].replace(" ", ""), line)
    return _BRACKETED.sub(lambda note: note[0].replace(" ", "") if note.start() else note[0], line)
