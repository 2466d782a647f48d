"""`read_hamiltonian`: which kind of source it was given, and which reader takes it."""

import os
from collections.abc import Mapping, Sequence
from typing import Protocol, cast

from rgjax import _checks
from rgjax._errors import InputError
from rgjax._files.hamiltonians import fcidump, namelist, nucleus, pyscf_objects, tabulated
from rgjax._files.levels import shell_model
from rgjax._files.levels.binary import NPY_SIGNATURE
from rgjax._files.levels.cells import DecimalMark
from rgjax._files.levels.reader import KEYWORDS, read_levels
from rgjax._files.text import GROWTH, as_path, decode, open_text, read_unpacked
from rgjax._limits import MAX_INTERACTION_BYTES
from rgjax._operators.hamiltonian import Hamiltonian
from rgjax._runtime.machine import require_room

_START = 2**16  # characters, in which an FCIDUMP shows itself
NO_TERMS = "is no FCIDUMP (&FCI), and no interaction of KSHELL, NuShellX, BIGSTICK or ANTOINE"


class _Calculation(Protocol):
    """A mean-field, CASCI or CASSCF object of PySCF's."""

    mo_coeff: object


def _refuse_options(options: Mapping[str, object], source: str) -> None:
    for name, value in options.items():
        if value is not None and value is not False:
            raise InputError(f"{name} does not apply to {source}")


def read_hamiltonian(
    path: str | os.PathLike[str] | _Calculation,
    *,
    species: str | None = None,
    orbits: str | os.PathLike[str] | None = None,
    particles: int | None = None,
    pairing: str | os.PathLike[str] | None = None,
    pairing_kind: str | None = None,
    density: str | os.PathLike[str] | None = None,
    **options: str | Sequence[str] | bool | None,
) -> Hamiltonian:
    """Read the part of a nucleus's or a molecule's Hamiltonian that acts on paired states.

        H = constant + Σ_j ε_j n_j + ½ Σ_ij V_ij n_i (n_j − δ_ij) − Σ_ij G_ij b_i† b_j

    This is exact among the states with at most one unpaired fermion, on a fixed level.

    Args:
        path: An FCIDUMP, or an interaction of KSHELL, NuShellX, BIGSTICK or ANTOINE; either may be
            gzipped. Or a level file, with `pairing`. Or PySCF's RHF, ROHF, CASCI or CASSCF object.
        species: "proton" or "neutron", for a file in which they differ.
        orbits: The .sp or .sps file that belongs to a NuShellX or BIGSTICK .int file.
        particles: The number of fermions. An interaction is scaled to the mass of its core plus
            these; without them it is not scaled. For a molecule they replace its own number.
        pairing: A table for the levels of `path`, as text, .xlsx or .npy: a whole matrix or one
            triangle, with or without labels, or rows `i j value`.
        pairing_kind: "G" if that table holds G_ij, or "V0" for the elements V₀(ii, jj). By default
            its header decides. Without one it holds G_ij, unless its signs speak against that.
        density: A table of V_ij, in any layout of `pairing`.
        options: The other keywords of `read_levels`, for a level file. `decimal` holds for the
            tables too.

    Returns:
        The Hamiltonian. Its `notes` say what was read, and which part was kept.

    Raises:
        InputError: The source is damaged, contradicts itself, could be read in two ways, or holds
            unrestricted or complex integrals.

    Examples:
        >>> import pathlib, rgjax
        >>> _ = pathlib.Path("shells.txt").write_text("0d5/2 -3.9\\n1s1/2 -3.2")
        >>> _ = pathlib.Path("v0.txt").write_text("# V0\\n-2.7\\n-1.5 -1.7")
        >>> H = rgjax.read_hamiltonian("shells.txt", pairing="v0.txt")
        >>> H.pairing.round(3).tolist()
        [[0.9, 0.866], [0.866, 1.7]]
    """
    particles = None if particles is None else _checks.count("particles", particles)
    if pairing_kind not in (None, "G", "V0"):
        raise InputError(f"pairing_kind must be G or V0, not {pairing_kind!r:.60}")
    for key in options.keys() - {*KEYWORDS}:
        raise TypeError(f"read_hamiltonian() got an unexpected keyword argument {key!r}")
    of_tables = {"pairing_kind": pairing_kind, "density": density, **options}
    of_files = {"species": species, "orbits": orbits, "pairing": pairing, **of_tables}
    if pyscf_objects.classes(path):
        _refuse_options(of_files, "a PySCF object")
        return pyscf_objects.read(path).hamiltonian(particles)
    with open_text(file := as_path("path", path)) as stream:
        is_molecule = namelist.START.search(stream.read(_START))
    if is_molecule:
        _refuse_options(of_files, f"{file}, which is an FCIDUMP")
        return fcidump.read(file).hamiltonian(particles)
    if pairing is not None:
        shells = read_levels(file, species=species, orbits=orbits, **options)  # type: ignore[arg-type]
        monopoles = None if density is None else as_path("density", density)
        table, decimal = as_path("pairing", pairing), cast(DecimalMark, options.get("decimal"))
        return tabulated.read(shells, file, table, pairing_kind, monopoles, decimal, particles)
    content = read_unpacked(file, MAX_INTERACTION_BYTES)
    require_room(GROWTH * len(content), f"reading {file}", "keep fewer orbits")
    text = "" if content.startswith((NPY_SIGNATURE, b"PK")) else decode(content, file)
    space = None if orbits is None else as_path("orbits", orbits)
    if not content.strip() or (found := shell_model.identify(text, file, space)) is None:
        cause = NO_TERMS if content.strip() else "is empty"
        raise InputError(f"{file} {cause}; beside a level file, give a table of G_ij as `pairing`")
    _refuse_options(of_tables, f"{file} without a table as `pairing`")
    return nucleus.read(text, file, found, species).hamiltonian(particles)
