import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import rgjax
from rgjax import plots


def holding(**arrays):
    return rgjax.Saved("run", {}, {name: np.array(x) for name, x in arrays.items()})


RESULT = holding(
    g=np.array([2.0, -1.0, 3.0]),
    energy=np.array([4.0, 6.0, np.nan]),
    rapidities=np.array([[2 + 1j, 2 - 1j], [1, 5], [np.nan, np.nan]]),
)


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.mark.parametrize(
    ("plot", "label", "curves"),
    [
        (plots.energy, "energy", [[6, 4, np.nan]]),
        (plots.real_parts, "Re E", [[1, 2, np.nan], [5, 2, np.nan]]),
        (plots.imaginary_parts, "Im E", [[0, 1, np.nan], [0, -1, np.nan]]),
    ],
)
def test_curves_run_along_rising_g_with_gaps_at_failures(ax, plot, label, curves):
    assert plot(RESULT, ax) is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("coupling g", label)
    assert ax.lines[0].get_xdata().tolist() == [-1, 2, 3]
    np.testing.assert_equal([line.get_ydata() for line in ax.lines], np.array(curves))


def test_roots_marks_the_strongest_solved_coupling_and_the_poles(ax):
    plots.roots(RESULT, ax, levels=[0.5, 1.5])
    assert ax.collections[0].get_offsets().tolist() == [[2, 1], [2, -1]]
    assert ax.lines[-1].get_xdata().tolist() == [1, 3]


def test_spread_is_one_deviation_either_way(ax):
    plots.spread([1, 0], [5, 3], [2, 1], ax)
    corners = {tuple(point) for point in ax.collections[0].get_paths()[0].vertices}
    assert corners == {(0, 2), (0, 4), (1, 3), (1, 7)}


def test_thermal_draws_a_curve_for_each_coupling(ax):
    result = holding(entropy=np.array([[2, 1], [4, 3]]))
    plots.thermal(result, ax, quantity="entropy", temperature=[9, 8], g=[0.1, 0.2])
    assert [line.get_ydata().tolist() for line in ax.lines] == [[1, 2], [3, 4]]
    assert [text.get_text() for text in ax.get_legend().texts] == ["g = 0.1", "g = 0.2"]


def test_without_axes_a_figure_is_made():
    matplotlib.use("agg")
    from matplotlib import pyplot

    ax = plots.energy(holding(g=1.0, energy=2.0))
    assert ax.figure is pyplot.gcf() and ax.lines[0].get_marker() == "."
    pyplot.close(ax.figure)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda ax: plots.roots(holding(g=1.0), ax), "holds no rapidities"),
        (lambda ax: plots.energy(holding(energy=1.0), ax), "no couplings"),
        (lambda ax: plots.energy(holding(g=[1], energy=[[1]]), ax), "one spectrum"),
        (lambda ax: plots.thermal(RESULT, ax, quantity="mass"), "quantity must be"),
        (lambda ax: plots.thermal(RESULT, ax, quantity="energy"), "give temperature="),
        (lambda ax: plots.thermal(RESULT, ax, quantity="energy", temperature=[1, 2]), "for 2 temp"),
        (lambda ax: plots.thermal([1, 2], RESULT), "give a solver's result"),
        (lambda ax: plots.descent(RESULT, ax), "holds no descent"),
    ],
)
def test_a_result_that_does_not_fit_is_refused(ax, draw, message):
    with pytest.raises(rgjax.InputError, match=message):
        draw(ax)


def stored_quench():
    arrays = {
        "times": np.array([0.0, 1.0]),
        "echo": np.ones(2),
        "pairing": np.ones(2),
        "occupations": np.array([[0.0, 1.0], [0.3, 0.7]]),
        "work": np.array([0.0, 4.0, 0.5]),
        "weights": np.array([0.6, 0.1, 0.3]),
        "ok": np.array(True),
    }
    return rgjax.Saved("quench", {"levels": [2.5, -1.0]}, arrays)


def test_the_work_is_drawn_as_a_density(ax):
    plots.work_distribution(stored_quench(), ax, bins=2)
    density, edges, _ = ax.patches[0].get_data()
    np.testing.assert_allclose([*density, *edges], [0.45, 0.05, 0, 2, 4])
    assert ax.lines[0].get_xdata()[0] == pytest.approx(0.55)


def test_a_colour_bar_names_the_levels_of_a_quench():
    *_, occupations, bar = plots.quench(stored_quench(), Figure()).axes
    assert (bar.get_ylabel(), bar.get_ylim()) == ("level ε", (-1.0, 2.5))
    by_start = {line.get_ydata()[0]: line.get_color() for line in occupations.lines}
    viridis = matplotlib.colormaps["viridis"]
    assert (by_start[1.0], by_start[0.0]) == (viridis(0.0), viridis(1.0))


def test_a_figure_of_another_kind_is_refused():
    with pytest.raises(rgjax.InputError, match=r"plots\.chain cannot draw .* 'quench'"):
        plots.chain(stored_quench(), Figure())
    with pytest.raises(rgjax.InputError, match=r"plots\.level_scheme cannot draw"):
        plots.level_scheme(stored_quench())
    with pytest.raises(rgjax.InputError, match="takes a Figure or nothing"):
        plots.quench(stored_quench(), Figure().add_subplot())
    with pytest.raises(rgjax.InputError, match="give a solver's result"):
        plots.figure("results/quench")


def test_the_roots_of_a_minimisation_are_joined_into_trajectories(ax):
    roots = np.array([[1, 5], [4.9, 1.2], [np.nan, np.nan], [4.7, 1.3]], complex)
    plots.real_parts(holding(g=np.arange(4), rapidities=roots, loss=None), ax)
    np.testing.assert_equal(ax.lines[0].get_ydata(), [1, 1.2, np.nan, 1.3])
    assert roots[1, 0] == 4.9


def test_the_staggering_of_a_batch_is_its_mean_in_a_band():
    differences = np.array([[3.0, 1.0], [5.0, 2.0]])
    arrays = {"g": np.array([0.4, 0.2]), "particles": np.array(7), "ok": differences > 0}
    arrays |= {"energy": differences, "odd_even_difference": differences}
    (ax,) = plots.figure(rgjax.Saved("chain", {}, arrays), Figure()).axes
    assert ax.lines[0].get_xydata().tolist() == [[0.2, 1.5], [0.4, 4.0]]
    corners = {tuple(point) for point in ax.collections[0].get_paths()[0].vertices}
    assert corners == {(0.2, 1.0), (0.2, 2.0), (0.4, 3.0), (0.4, 5.0)}
