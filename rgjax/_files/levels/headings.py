"""What the name of a column says that it holds."""

import functools
import re

from rgjax._files.levels.cells import UNIT

_NAMES = {
    "energy": "e en energy energies eps epsilon ε ϵ spe spes esp value eigenvalue eigenvalues "
    # The last two are what a Windows code page leaves of énergie and energía.
    "energie énergie energia energía nergie energa "
    "singleparticleenergy singleparticleenergies energylevel energylevels levelenergy spenergy",
    "pair-energy": "z pairenergy pairenergies 2e 2eps 2epsilon 2ε epair epspair energypair "
    "energyperpair",
    "degeneracy": "d deg degs degen degeneracy degeneracies slots pairslots pairdegeneracy omega ω "
    "multiplicity j+12 j+05 j+½ 2j+12",
    "2j+1": "2j+1 degeneracy2j+1 fermiondegeneracy spindegeneracy mstates substates",
    "occupation": "occ occupation occupations occupancy occupied state pairs",
    "blocked": "blocked unpaired seniority",
    "skip": "skip index idx id no nr row # unnamed0 label labels name note notes comment comments "
    "remark remarks parity unit units error err uncertainty k kx ky kz nx ny nz",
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
ROLES = tuple(_NAMES)
NAME_THEM = f"name the columns in a header or with `columns` ({', '.join(ROLES)})"
ENERGY_ROLES = frozenset({"energy", "pair-energy", "proton", "neutron"})
NOTES = re.compile("(?i)note|comment|remark")
_ROLE_OF_NAME = {name: role for role, names in _NAMES.items() for name in names.split()}
_PHRASE = re.compile(
    r"\b(single.particle energ|energy per pair|pair (energ|slots|degen)|(fermion|spin) degen"
    r"|2j \+ 1|j \+ 1/2|(proton|neutron) energ|energy level|j (pi|π)\b)",
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"(?<!\s)\s*[(\[]([^()\[\]]*)[)\]]")
_OF_FERMIONS = re.compile(r"fermion|particle|nucleon|neutron|proton|electron|spin|state")


def _squeezed(name: str) -> str:
    return re.sub(r"[^\w+#]|_", "", name)


@functools.lru_cache(maxsize=1024)
def role(name: str) -> str | None:
    """What a column of this name holds, whatever its case, units or subscript."""
    name = name[:200].lower()
    if "2j+1" in _squeezed(name):
        return "degeneracy" if "2j+12" in _squeezed(name) else "2j+1"
    bare = re.sub(rf"(?i)( in)?[ _/]+{UNIT}$", "", _BRACKETED.sub("", name))
    spellings = (bare, re.sub("_[ijk]$", "", bare), name)
    found = next(filter(None, (_ROLE_OF_NAME.get(_squeezed(x)) for x in spellings)), None)
    remark = " ".join(_BRACKETED.findall(name))  # as in "degeneracy (fermions)"
    if _OF_FERMIONS.search(remark) and "pair" not in remark:
        return {"degeneracy": "2j+1", "occupation": None}.get(found or "", found)
    return found


def without_unit(name: str) -> str:
    return re.sub(rf" ?([(\[]{UNIT}[)\]]|[/_]{UNIT})$", "", name)


def without_index(name: str) -> str:
    return re.sub(r"[_ .]?((?<!\d)\d+|\(\d+\)|\[\d+\])$", "", name)


def joined(line: str) -> str:
    """Close up names such as "pair energy (MeV)", so that a header splits at its spaces."""
    line = _PHRASE.sub(lambda phrase: phrase[0].replace(" ", ""), line)
    return re.sub(r"(?<=\S) +(?=\(|\[\D)", "", line)
