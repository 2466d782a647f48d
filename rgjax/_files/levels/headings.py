"""What the name of a column says that it holds."""

import functools
import re

from rgjax._files.levels.cells import UNIT

_NAMES = {
    "energy": "e en energy energies eps epsilon ε ϵ spe spes esp energie energia "
    "singleparticleenergy singleparticleenergies energylevel energylevels levelenergy",
    "pair-energy": "z pairenergy pairenergies 2e 2eps 2epsilon 2ε epair epspair energypair "
    "energyperpair",
    "degeneracy": "d deg degs degen degeneracy degeneracies slots pairslots pairdegeneracy omega ω "
    "multiplicity j+12 j+05 j+½ 2j+12",
    "2j+1": "2j+1 degeneracy2j+1 fermiondegeneracy spindegeneracy mstates substates",
    "occupation": "occ occupation occupations occupancy occupied state pairs",
    "blocked": "blocked unpaired seniority",
    "skip": "skip index idx id no nr row # unnamed0 label name note notes comment comments parity "
    "unit units error err uncertainty kx ky kz nx ny nz",
}
# These are also common names for an index, so their values have a say.
_QUANTUM_NAMES = {
    "orbit": "orbit orbital orbits orbitals nlj",
    "n": "n",
    "l": "l ℓ",
    "j": "j jpi jπ jp",
    "2j": "2j j2 jj twoj twicej jx2",
    "m": "m mj jz spin sz ms sigma σ",
    "2m": "2m 2mj m2 mj2 2jz twom 2sz 2ms",
    "species": "species tz 2tz tz2 t3 isospin pn nucleon",
    "proton": "proton protons ep protonenergy eproton energyproton energyp spep",
    "neutron": "neutron neutrons neutronenergy eneutron energyneutron energyn spen",
}
ROLES = (*_NAMES, *_QUANTUM_NAMES)
QUANTUM_ROLES = frozenset(_QUANTUM_NAMES)
ENERGY_ROLES = frozenset({"energy", "pair-energy"})
_ROLE_OF_NAME = {
    name: role for role, names in (_NAMES | _QUANTUM_NAMES).items() for name in names.split()
}
_PHRASE = re.compile(
    r"\b(single.particle energ|energy per pair|pair (energ|slots|degen)|(fermion|spin) degen"
    r"|2j \+ 1|j \+ 1/2|(proton|neutron) energ)",
    re.IGNORECASE,
)
_LONGEST_NAME = 200
_BRACKETED = re.compile(r"(?<!\s)\s*[(\[]([^()\[\]]*)[)\]]")
_OF_PAIRS = re.compile(r"pair|2\W?(ε|eps|e\b)")
_OF_FERMIONS = re.compile(r"fermion|particle|nucleon|neutron|proton|electron|spin|state")


def _squeezed(name: str) -> str:
    return re.sub(r"[^\w+#]|_", "", name)


@functools.lru_cache(maxsize=1024)
def role(name: str) -> str | None:
    """What a column of this name holds, whatever its case, units or subscript.

    A remark such as "(pairs)" does count.
    """
    if len(name) > _LONGEST_NAME:
        return None
    name = name.lower()
    if "2j+1" in _squeezed(name):
        return "degeneracy" if "2j+12" in _squeezed(name) else "2j+1"
    remark = " ".join(_BRACKETED.findall(name))
    bare = re.sub(rf"(?i)( in)?[ _/]+{UNIT}$", "", _BRACKETED.sub("", name))
    spellings = (bare, re.sub("_[ijk]$", "", bare), name)
    found = next(filter(None, (_ROLE_OF_NAME.get(_squeezed(x)) for x in spellings)), None)
    if found == "energy" and _OF_PAIRS.search(remark) and "not" not in remark:
        return "pair-energy"
    if _OF_FERMIONS.search(remark) and "pair" not in remark:
        return {"degeneracy": "2j+1", "occupation": None}.get(found or "", found)
    return found


def plain_role(name: str) -> str | None:
    """The same, but not for quantum numbers, whose short names also turn up in titles."""
    found = role(name)
    return None if found in QUANTUM_ROLES else found


def unit(name: str) -> str | None:
    found = re.search(rf"(?:[(\[/_]|\bin )\s*({UNIT})\b", name)
    return found[1] if found else None


def without_unit(name: str) -> str:
    return re.sub(rf" ?([(\[]{UNIT}[)\]]|[/_]{UNIT})$", "", name)


def without_index(name: str) -> str:
    return re.sub(r"[_ ]?((?<!\d)\d+|\(\d+\)|\[\d+\])$", "", name)


def stem(names: list[str]) -> str | None:
    """Return E for names such as E1, E2, E3."""
    stems = set(map(without_index, names))
    return stems.pop() if len(stems) == 1 and not stems & set(names) else None


def joined(line: str) -> str:
    """Close up names such as "pair energy (MeV)", so that a header splits at its spaces."""
    line = _PHRASE.sub(lambda phrase: phrase[0].replace(" ", ""), line)
    return _BRACKETED.sub(lambda note: note[0].replace(" ", "") if note.start() else note[0], line)
