import itertools
import math

import jax
import numpy as np
import pytest

import rgjax
from rgjax._ensemble.multiplets import Multiplets

LEVELS = np.array([0.3, -0.9, 1.4, 0.8, 2.1])
G = np.array([0.45, -0.7])
TEMPERATURES = np.array([0.05, 0.4, 3.0])
NAMES = ("energy", "heat_capacity", "entropy", "free_energy", "magnetisation", "susceptibility")


def states_by_spin(levels, g, particles):
    """Energies and spins m, from the fermion operators on slots that may have equal levels."""
    size, energies, spins = len(levels), [], []
    for up in range(max(particles - size, 0), min(particles, size) + 1):
        choices = (itertools.combinations(range(size), n) for n in (up, particles - up))
        basis = [tuple(map(frozenset, x)) for x in itertools.product(*choices)]
        place = {state: row for row, state in enumerate(basis)}
        matrix = np.diag([sum(levels[j] for j in (*a, *b)) for a, b in basis])
        for a, b in basis:
            for source in a & b:
                for target in set(range(size)) - (a | b) | {source}:
                    moved = a - {source} | {target}, b - {source} | {target}
                    matrix[place[moved], place[a, b]] -= g
        energies += list(np.linalg.eigvalsh(matrix))
        spins += [2 * up - particles] * len(basis)
    return np.array(energies), np.array(spins)


def averages(levels, g, particles, field, temperature):
    energies, spins = states_by_spin(levels, g, particles)
    energies = energies - field * spins
    x = (energies - energies.min()) / temperature
    total = np.exp(-x).sum()
    share = np.exp(-x) / total
    return (
        share @ energies,
        share @ (x - share @ x) ** 2,
        np.log(total) + share @ x,
        energies.min() - temperature * np.log(total),
        share @ spins,
        share @ (spins - share @ spins) ** 2 / temperature,
    )


@pytest.mark.parametrize(("particles", "field"), [(4, 0.0), (5, 0.0), (4, 0.9), (5, -0.3)])
@pytest.mark.parametrize("levels", [LEVELS, [0.3, -0.9, 0.3, 0.3, -0.9]], ids=["plain", "shells"])
def test_a_field_matches_the_whole_fock_space(levels, particles, field):
    found = rgjax.thermal(levels, G, particles, TEMPERATURES, field=field)
    for (row, g), (column, heat) in itertools.product(enumerate(G), enumerate(TEMPERATURES)):
        expected = averages(levels, g, particles, field, heat)
        values = [getattr(found, name)[row, column] for name in NAMES]
        np.testing.assert_allclose(values, expected, atol=1e-9)
        pairing = expected[0] - averages(levels, 0.0, particles, field, heat)[0]
        assert found.pairing_energy[row, column] == pytest.approx(pairing, abs=1e-9)
    assert not found.sampled and not np.any([getattr(found, f"{x}_error") for x in NAMES])


@pytest.mark.parametrize("slots", [1, 2, 5, 40])
def test_the_multiplets_of_a_shell_make_up_its_fermion_states(slots):
    multiplets = Multiplets(np.array([slots]), slots)
    counts = np.exp(multiplets.log_counts[multiplets.first_rows[0] :])
    for up, down in itertools.product(range(slots + 1), repeat=2):
        held = up + down
        seniorities = range(abs(up - down), min(held, 2 * slots - held) + 1, 2)
        total = sum(counts[v, (v - up + down) // 2] for v in seniorities)
        assert total == pytest.approx(math.comb(slots, up) * math.comb(slots, down), rel=1e-11)


def test_spins_at_zero_temperature():
    cold = np.array([0.0, 1e-3, 1.0])
    even, odd = (rgjax.thermal(LEVELS, G, n, cold).susceptibility[0] for n in (4, 5))
    assert even[0] == 0 and odd[0] == np.inf and odd[1] == pytest.approx(1e3)
    for field, spin in ((-1e-3, -1), (50.0, 5)):
        found = rgjax.thermal(LEVELS, G, 5, cold, field=field)
        assert found.magnetisation[0, 0] == spin and found.susceptibility[0, 0] == 0
        assert found.entropy[0, 0] == pytest.approx(0, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("field", [0.0, -0.4])
def test_derivatives_by_the_field_are_the_spin_and_its_response(field):
    def free_energy(field):
        return rgjax.thermal(LEVELS, 0.45, 5, 0.4, field=field).free_energy

    *_, spin, response = averages(LEVELS, 0.45, 5, field, 0.4)
    assert jax.grad(free_energy)(field) == pytest.approx(-spin, abs=1e-9)
    assert jax.grad(jax.grad(free_energy))(field) == pytest.approx(-response, abs=1e-9)


@pytest.mark.parametrize(("field", "message"), [(np.nan, "finite"), ([0.1, 0.2], "a number")])
def test_a_bad_field_is_refused(field, message):
    with pytest.raises(rgjax.InputError, match=message):
        rgjax.thermal(LEVELS, G, 4, TEMPERATURES, field=field)
