"""A model and a root finder from outside the package, with no edit to it; and an observable
with its command, which takes two.
"""

import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rgjax
from rgjax._models.model import Model, Quadratic, System
from rgjax._models.problem import Problem, inverse_gaps
from rgjax._numerics.layout import layout_for
from rgjax._pairing.checked import solve_checked
from rgjax._pairing.points import Options
from rgjax._polynomial.barycentric import Barycentric
from rgjax._polynomial.horner import Monomial
from tests import exact
from tests.command_line import ROOT, finish, start

Z = np.array([0.6, 1.1, 1.9, 2.4, 3.5])
# Roots collapse to zero at g = 1/4 and 1/3.
G = np.array([0.0, 0.1, 0.25, 0.3, 0.9, -0.4])


def counts(problem):
    return problem.state.sum(axis=0), problem.slots.sum(axis=0)


def separable_bethe(problem, g):
    pairs, slots = counts(problem)
    at_zero = 1 / g - slots + 2 * (pairs - 1)
    poles = jnp.concatenate([problem.z, 0 * problem.z[:1]])
    return System(poles, -jnp.concatenate([problem.slots, at_zero[None]]), g, 0.0, 0.0)


def separable_quadratic(problem):
    pairs, slots = counts(problem)
    return Quadratic(
        kernel=problem.z * inverse_gaps(problem.z, problem.slots > 0),
        pairs=pairs,
        binding=pairs * jnp.sum(problem.z * problem.slots, axis=0),
        damping=2 * pairs - 1 - slots,
        growth=pairs * (pairs - 1),
    )


# H = Σ z_j N_j − g Σ √(z_i z_j) b_i† b_j. It has no use for the charges.
SEPARABLE = Model(separable_bethe, separable_quadratic, lambda z: z, lambda *given: given[2])


def diagonalise(z, g, slots):
    basis = exact.configurations(slots, 2)
    lower = np.tensordot(np.sqrt(z), exact.lowering_operators(slots, 2), 1)
    energies, vectors = np.linalg.eigh(np.diag(basis @ z) - g * lower.T @ lower)
    return energies, vectors.T**2 @ basis


def solve(method, z, slots, state):
    options = Options(2, layout_for(), method, charges=True, model=SEPARABLE)
    return solve_checked(options, Problem(z, 1.0 * np.array(slots), 1.0 * state), G, 0.0)


@pytest.mark.parametrize(("method", "slots"), [("lambda", [1] * 5), ("rapidity", [1, 2, 0, 1, 1])])
def test_a_new_model_gets_every_state_and_its_derivatives(method, slots):
    states = exact.configurations(slots, 2)
    found = [solve(method, Z, slots, state) for state in states]
    assert all(one.ok.all() for one in found)
    for index, g in enumerate(G[1:], 1):
        energies, occupations = diagonalise(Z, g, slots)
        ranked = sorted(found, key=lambda one: one.energy[index])
        np.testing.assert_allclose([one.energy[index] for one in ranked], energies, atol=1e-11)
        np.testing.assert_allclose([x.occupations[index] for x in ranked], occupations, atol=1e-8)

    way, lowest = np.cos(np.arange(5.0)), states[np.argmin(states @ Z)]
    slope = jax.jvp(lambda z: solve(method, z, slots, lowest).energy[1], (Z,), (way,))[1]
    ahead, behind = (diagonalise(Z + h * way, G[1], slots)[0][0] for h in (1e-5, -1e-5))
    assert slope == pytest.approx((ahead - behind) / 2e-5, abs=1e-8)


def weierstrass(polynomial, start):
    own = jnp.eye(polynomial.degree, dtype=bool)

    def sweep(_, x):
        return x - polynomial(x) / jnp.prod(jnp.where(own, 1, x[:, None] - x), axis=1)

    return jax.lax.fori_loop(0, 60, sweep, start), 60


def test_a_users_root_finder_serves_solve_and_any_polynomial():
    degrees = set()

    def finder(polynomial, start):
        degrees.add(polynomial.degree)
        return weierstrass(polynomial, start)

    g = np.linspace(0.1, 1.5, 15)
    found = rgjax.solve(Z, g, 3, rapidities=True, method="lambda", root_finder=finder)
    for coupling, roots in zip(g, np.asarray(found.rapidities), strict=True):
        assert exact.richardson_residual(Z, coupling, roots) < 1e-9
        assert roots.sum() == pytest.approx(exact.diagonalise(Z, coupling, 3)[0][0], abs=1e-9)
    found = rgjax.roots.find([1, -3, 2], method=finder)
    np.testing.assert_allclose(np.sort_complex(found.roots), [1, 2], atol=1e-12)
    assert found.iterations == 60 and degrees == {2, 3}


def test_a_users_root_finder_is_checked():
    def solve(finder):
        levels = rgjax.presets.picket_fence(26)
        return rgjax.solve(levels, 0.6, 13, rapidities=True, method="lambda", root_finder=finder)

    with pytest.raises(rgjax.SolveError, match="RAPIDITIES_FAILED"):
        solve(lambda polynomial, start: start)
    with pytest.raises(rgjax.InputError, match="must return its 13 roots"):
        solve(lambda polynomial, start: start[0])
    with pytest.raises(rgjax.InputError, match="or a function"):
        solve(3)


def test_both_bases_hold_the_same_polynomial():
    roots, nodes = np.array([1, 2 + 1j, -3]), np.array([0.9, 2.2 + 1j, -3.1 + 0.2j])
    coefficients, x = np.poly(roots), np.array([0.9, 0.3j, 5])
    weights = np.polyval(coefficients, nodes) / np.polyval(np.polyder(np.poly(nodes)), nodes)
    expected = np.array([np.polyval(np.polyder(coefficients, order), x) for order in range(3)])
    for polynomial in (Monomial(coefficients), Barycentric(nodes, weights, np.ones(3, bool))):
        polynomial = jax.tree.map(jnp.asarray, polynomial)
        np.testing.assert_allclose(polynomial(x), expected[0])
        terms = np.array(polynomial.derivatives(x))
        np.testing.assert_allclose(terms / terms[0], expected / expected[0])
        np.testing.assert_allclose(np.poly(polynomial.matrix()), coefficients, atol=1e-13)
        np.testing.assert_allclose(polynomial.deflated(roots[1])(x), (x - 1) * (x + 3))


NEW_FILES = {
    "_observables/depletion.py": """
from rgjax._solvers.solve import solve
from rgjax._results.base import Result, along
from rgjax._results.pytree import result_type
from rgjax._stating import entry_point

@result_type
class Depletion(Result):
    _kind = "depletion"
    holes: object = along("g", "level")
    ok: object = along("g")

@entry_point
def depletion(levels, g, pairs=None, *, particles=None, degeneracy=None, blocked=None):
    found = solve(levels, g, pairs, degeneracy=degeneracy, blocked=blocked)
    return Depletion(1 - found.occupations, found.ok)
""",
    "plots/_depletion.py": """
from rgjax.plots._canvas import along, figure_of, panels

@figure_of("depletion")
def depletion(saved, figure):
    figure, (ax,) = panels(figure, "", 1, 1)
    ax.plot(*along(saved, "g", "holes", rank=1))
    return figure
""",
    "_cli/commands/depletion.py": """
import rgjax
from rgjax._cli import runner
from rgjax._results.base import stored

def run_depletion(levels, destination):
    def solve(_):
        return stored(rgjax.depletion(levels, [0.2, 0.4], particles=4))

    options = {"solve": solve, "columns": lambda saved: saved.arrays, "report": print}
    runner.run("depletion", destination, intro="", **options)
""",
}
REGISTRATIONS = {
    "__init__.pyi": "from ._observables.depletion import depletion as depletion\n",
    "_cli/app.py": """
@app.command()
@takes_levels
def depletion(levels: Settings, out: _Out = None) -> None:
    from rgjax._cli.commands.depletion import run_depletion

    run_depletion(levels["levels"], _to(out, False))
""",
}


@pytest.mark.slow
def test_a_new_observable_and_its_command_take_two_registrations(tmp_path):
    package = shutil.copytree(ROOT / "rgjax", tmp_path / "rgjax")
    for name, text in (NEW_FILES | REGISTRATIONS).items():
        assert (package / name).exists() == (name in REGISTRATIONS)
        with (package / name).open("a", encoding="utf-8") as file:
            file.write(text)
    command = "depletion", "--levels", ",".join(map(str, Z)), "--out", str(tmp_path / "out")
    outcome = finish(start("-P", "-m", "rgjax", *command, PYTHONPATH=tmp_path))
    assert outcome.status == 0, outcome.err
    holes = rgjax.load(tmp_path / "out").to_xarray().holes.sel(g=0.4)
    np.testing.assert_allclose(holes, 1 - exact.diagonalise(Z, 0.4, 2)[1][0], atol=1e-8)
    assert (tmp_path / "out" / "figure.png").read_bytes()[1:4] == b"PNG"
