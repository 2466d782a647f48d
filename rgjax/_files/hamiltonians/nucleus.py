"""One species of a shell-model interaction, as a `Hamiltonian` at any mass."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rgjax import _checks
from rgjax._errors import InputError
from rgjax._files.hamiltonians import projection, two_body
from rgjax._files.hamiltonians.two_body import Interaction, Part
from rgjax._files.levels import shell_model
from rgjax._files.levels.orbits import Orbit
from rgjax._files.levels.species import SPECIES, choose_species
from rgjax._models.shells import shells_of
from rgjax._operators.hamiltonian import Hamiltonian


class Nucleus(NamedTuple):
    """The `terms` [part, 3, L, L] are diag(ε), G and V, and `factors` scale each part."""

    orbits: Sequence[Orbit]
    terms: np.ndarray
    factors: Sequence[Part]
    core: int
    laws: Sequence[str]
    notes: Sequence[str]

    def hamiltonian(self, particles: int | None) -> Hamiltonian:
        slots, laws = np.array([orbit.slots for orbit in self.orbits]), " and ".join(self.laws)
        weights, scaling = [x.unscaled for x in self.factors], "no term depends on the mass"
        if particles is not None:
            _checks.particles(particles, int(slots.sum()))
        if laws and particles is None:
            scaling = f"not scaled to a mass; `particles` or `for_particles` applies {laws}"
            scaling += "; as they are, 1/A is 0" * (0 in weights)
        elif laws and particles is not None:
            # With neither a core nor a particle, no term acts.
            mass = max(self.core + particles, 1)
            weights = [(mass / x.reference) ** x.power for x in self.factors]
            scaling = f"scaled to A = {self.core} + {particles}: {laws}"
        levels, pairing, density = np.tensordot(weights, self.terms, 1)
        shells = shells_of(levels.diagonal(), slots, labels=list(map(str, self.orbits)))
        return Hamiltonian(shells, pairing, density=density)._as_read(
            [self.notes[0], scaling, *self.notes[1:]],
            particles,
            at_mass=self.hamiltonian if laws else None,
        )


def _terms(parts: Sequence[Part], orbits: Sequence[Orbit]) -> np.ndarray:
    return np.array(
        [
            (
                np.diag([x.energies.get(a, 0.0) for a in orbits]),
                *projection.project(x.elements, orbits),
            )
            for x in parts
        ]
    )


def _account(found: Interaction, orbits: Sequence[Orbit], path: Path) -> list[str]:
    """What is kept of the two-body terms, and what is not."""
    own, kept = set(orbits), projection.kept_channels(orbits)
    listed = {x for part in found.parts for x in part.elements if own.issuperset(x.bra + x.ket)}
    notes = [
        f"kept: the energies, and {len(listed & kept)} two-body elements, as pairing (J = 0) and "
        "monopole terms; they are all that acts among states with at most one unpaired fermion, "
        "in a fixed orbit",
        f"dropped: {len(listed - kept)} other elements and the multipoles, which break pairs or "
        "move that fermion, and every term with the other species, whose orbits are empty",
    ]
    if missing := len(kept - listed):
        notes.append(f"{missing} pairing and monopole elements are not listed, and so are 0")
    if not listed:
        warnings.warn(
            f"{path} has no two-body term between {orbits[0].species}s; if this is one part of an "
            "interaction, give the whole",
            stacklevel=2,
        )
    return notes


def read(text: str, path: Path, format_: shell_model.Identified, species: str | None) -> Nucleus:
    if format_.space is not None:
        found = two_body.of_int(text, format_.rows, path, format_.space)
    else:
        reader = two_body.of_kshell if format_.kind == "kshell" else two_body.of_antoine
        found = reader(format_.rows, path)
    spaces = {name: [x for x in found.parts[0].energies if x.species == name] for name in SPECIES}
    terms = {name: _terms(found.parts, own) for name, own in spaces.items() if own}
    if not terms:
        raise InputError(f"every orbit of {path} is excluded by the weight 99")
    first, *_, last = [*terms] * 2
    has_one_space = list(map(str, spaces[first])) == list(map(str, spaces[last]))
    are_alike = has_one_space and np.array_equal(terms[first], terms[last])
    name, whose = choose_species(list(terms), are_alike, species, path)
    orbits, (kind, *remarks) = spaces[name], found.notes
    if not terms[name][:, 0].any():
        shell_model.warn_of_zeros(species, path)
    notes = [f"{path.name} ({kind}): {whose} in {' '.join(map(str, orbits))}", *remarks]
    factors = [part._replace(energies={}, elements={}) for part in found.parts]
    notes += _account(found, orbits, path)
    return Nucleus(orbits, terms[name], factors, found.core, found.laws, notes)
