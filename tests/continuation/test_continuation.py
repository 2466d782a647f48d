"""Both ways of confirming a state, on paths that would otherwise end on another one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rgjax
from rgjax._bethe import fields
from rgjax._continuation import chebyshev, detours, panels
from rgjax._equations import bethe, implicit
from rgjax._models.field import Field, lifted
from rgjax._models.problem import Problem
from rgjax._numerics.layout import layout_for
from rgjax._pairing import rapidities
from rgjax._pairing.points import Options
from tests import exact


def test_half_an_ellipse_gives_the_series_and_bounds_its_error():
    x = np.linspace(-1, 1, 101)
    for height, accuracy in ((2.0, 1e-14), (0.5, 1e-6)):

        def function(x, height=height):
            return np.sqrt((x - 0.4) ** 2 + height**2)

        samples = function(chebyshev.ELLIPSE)
        terms = chebyshev.fit(samples)
        miss = np.abs(chebyshev.evaluate(terms, x) - function(x)).max()
        assert miss <= min(accuracy, chebyshev.error_bound(terms))
        assert (chebyshev.weights(x[7]) @ samples).real == pytest.approx(function(x[7]), abs=1e-6)


def test_a_branch_point_under_the_path_spoils_the_series():
    branch = 0.3 + 0.05j
    # Continued along the path, which passes above the branch point.
    angles = np.unwrap(np.angle((chebyshev.ELLIPSE - branch) * (chebyshev.ELLIPSE - 0.3 + 0.05j)))
    modulus = np.abs((chebyshev.ELLIPSE - 0.3) ** 2 + 0.05**2)
    assert chebyshev.error_bound(chebyshev.fit(np.sqrt(modulus) * np.exp(0.5j * angles))) > 1e-2


def test_a_panel_over_a_branch_point_is_caught(monkeypatch):
    """With two large shells, the first panels are tall enough to pass one."""
    count, g = 30, 0.5
    upper = np.arange(count + 1.0)
    problem = Problem(*np.broadcast_arrays([-1.0, 1.0], 1.0 * count, np.c_[count - upper, upper]))
    couplings = np.full((count + 1, 1), g)
    # H is tridiagonal, so its eigenvalues never cross and each label keeps its rank.
    energies = exact.diagonalise([-0.5, 0.5], g, count, [count, count])[0]

    def solve():
        options = Options(count, layout_for(), lambdas=False, occupations=False)

        def one(row):
            problem, g = jax.tree.map(lambda x: x[None], row)
            return rapidities.side_by_side(options, problem, g, g == g)[0].values.energy[0, 0]

        return np.asarray(jax.lax.map(one, (problem, couplings)))

    np.testing.assert_allclose(solve(), energies, rtol=0, atol=1e-11)
    for name in ("_CONFIRMING", "_JOINS"):
        monkeypatch.setattr(panels, name, np.inf)
    unchecked = solve()
    strayed = unchecked[np.abs(unchecked - energies) > 1e-3]
    assert np.any(np.abs(strayed[:, None] - energies) < 1e-9)


def test_a_detour_onto_another_state_is_caught(monkeypatch):
    """At this angle the first detour ends on another eigenstate, with a perfect residual."""
    field = Field(jnp.array([-1.0, 1.0]), jnp.array([-10.0, -10.0]), jnp.zeros(()), jnp.array(-2.0))
    monkeypatch.setattr(fields, "_WIDEST_DETOUR", 1.2)
    monkeypatch.setattr(fields, "_DETOUR_TIMES_CHARGE", np.inf)

    @jax.jit
    def solve(passes, trusting):
        monkeypatch.setattr(detours, "_MAX_DETOURS", passes)
        same_roots = bethe.same_roots
        monkeypatch.setattr(bethe, "same_roots", lambda *x: same_roots(*x) | trusting)
        monkeypatch.setattr(detours, "_NARROWING", jnp.where(trusting, 1.0, 4.0))
        landing, status = fields.follow(
            field, jnp.array([10.0, 0.0]), 10, True, lambda x: jnp.where(x.reached[0], 0, 4)
        )
        return bethe.positions(lifted(field, 0j), detours.on_axis(landing)).sum(), status

    energies = exact.diagonalise([-0.5, 0.5], 0.5, 10, [10, 10])[0]
    assert np.abs(solve(2, True)[0] - energies[1:]).min() < 1e-10
    assert solve(1, False)[1] != rgjax.Status.OK
    assert solve(2, False)[1] == rgjax.Status.STATE_UNCONFIRMED
    energy, status = solve(3, False)
    assert status == rgjax.Status.OK and energy == pytest.approx(energies[0])


def test_implicit_derivatives_hold_to_third_order_inside_a_loop():
    def cube_root(a, x):
        root = jax.lax.stop_gradient(jnp.cbrt(a * x))[None]
        inverse = 1 / (3 * root[None] ** 2)
        return implicit.root(lambda y, p: y**3 - p[0] * p[1], root, (a, x), inverse)[0]

    def total(a):
        return jax.lax.map(lambda x: cube_root(a, x), jnp.array([1.0, 8.0])).sum()

    third = jax.jit(jax.grad(jax.grad(jax.grad(total))))(1.0)
    assert third == pytest.approx(3 * (1 / 3) * (-2 / 3) * (-5 / 3), rel=1e-13)
