"""Every public function outside `jit`, with a card as the default device."""

import functools
import inspect

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure

import rgjax
from tests import cards
from tests.stand_in import calls
from tests.stand_in.calls import BATCH, CALLS, LEVELS, PAIRS, G

GRID = np.array([0.2, G])


def with_rapidities(x):
    return rgjax.solve(x, GRID, PAIRS, degeneracy=calls.SLOTS, rapidities=True)


# Results over a grid, by the plots that draw them.
DRAWN = {
    "eigenstate energy figure imaginary_parts real_parts roots": with_rapidities,
    "eigenstates": lambda x: {"shells": with_rapidities(x)},
    "ensemble": lambda x: rgjax.sweep(x, GRID, PAIRS),
    "correlations": CALLS["correlations"].run,
    "level_scheme scheme": lambda x: rgjax.lowest(x, GRID, 4, count=2),
    "chain staggering": CALLS["chain"].run,
    "thermal thermodynamics": lambda x: rgjax.thermal(x, G, 4, GRID),
    "level_densities level_density": CALLS["level_density"].run,
    "quench work_distribution": lambda x: rgjax.quench(x, G, PAIRS, GRID),
    "density_of_states spectroscopic_factors tunnelling": CALLS["spectral_function"].run,
    "central_spin": lambda x: rgjax.central_spin(GRID, x[:3], 2),
    "decoherence": CALLS["central_spin_dynamics"].run,
    "variational": CALLS["variational"].run,
    "variational_chain": CALLS["variational_chain"].run,
    "comparison error_against_work outcomes": CALLS["compare"].run,
    "descent": CALLS["yang_yang.minimise"].run,
    "landscape": CALLS["yang_yang.landscape"].run,
}


def functions(module):
    return {name for name in module.__all__ if inspect.isfunction(getattr(module, name))}


def test_no_public_function_is_left_out():
    modules = {name for name in rgjax.__all__ if inspect.ismodule(getattr(rgjax, name))}
    public = functions(rgjax) | {"Hamiltonian"}
    for module in modules - {"plots", "presets", "typing"}:
        public |= {f"{module}.{name}" for name in functions(getattr(rgjax, module))}
    assert {name.split()[0] for name in CALLS} == public
    assert {*" ".join(DRAWN).split(), "spread"} == functions(rgjax.plots)


@functools.cache
def from_numpy(name):
    """Only a first call shows all that a function allocates, so two tests share it."""
    with cards.recording() as record:
        result = CALLS[name].run(LEVELS)
    return result, record.on_card()


@pytest.mark.parametrize("name", CALLS)
def test_a_small_call_takes_no_memory_on_the_card(name):
    """Any array there makes JAX reserve three quarters of the card."""
    assert from_numpy(name)[1] == []


@pytest.mark.parametrize("given", ["numpy", "committed"])
@pytest.mark.parametrize("name", CALLS)
def test_values(name, given):
    result = from_numpy(name)[0] if given == "numpy" else CALLS[name].run(cards.on_gpu(LEVELS))
    calls.assert_values(name, CALLS[name].value(result), LEVELS)
    cards.assert_mixes_with_the_card(result)


@pytest.mark.parametrize("place", [np.asarray, cards.on_gpu], ids=["numpy", "committed"])
@pytest.mark.parametrize("name", calls.supporting("grad"))
def test_grad(name, place):
    def weighted(x):
        values = CALLS[name](x)
        return calls.weighted(values), values

    gradient, values = jax.grad(weighted, has_aux=True)(place(LEVELS))
    calls.assert_values(name, values, LEVELS)
    calls.assert_slopes(name, gradient, LEVELS)
    cards.assert_mixes_with_the_card((gradient, values))


@pytest.mark.parametrize("name", calls.supporting("vmap"))
def test_vmap(name):
    values = jax.vmap(CALLS[name])(cards.on_gpu(BATCH))
    calls.assert_values(name, values, BATCH)
    cards.assert_mixes_with_the_card(values)


@pytest.mark.parametrize("name", sorted(functions(rgjax.presets)))
def test_a_preset_stays_on_the_host(name):
    with cards.recording() as record:
        made = getattr(rgjax.presets, name)(4)
    assert isinstance(getattr(made, "levels", made), np.ndarray) and record.on_card() == []


def drawn_on(figure):
    return sum(len([*x.lines, *x.collections, *x.patches, *x.images]) for x in figure.axes)


@pytest.mark.parametrize("names", DRAWN)
def test_plots_of_results_from_the_card(names):
    result = DRAWN[names](cards.on_gpu(LEVELS))
    for name in names.split():
        plot, figure = getattr(rgjax.plots, name), Figure()
        takes = inspect.signature(plot).parameters
        if "figure" in takes:
            plot(result, figure=figure)
        elif "ax" in takes:
            plot(result=result, ax=figure.subplots())
        else:
            plot(result, axes=figure.subplots(squeeze=False)[0])
        assert drawn_on(figure), name


def test_a_plot_of_arrays_on_the_card():
    axes = Figure().subplots()
    rgjax.plots.spread(*map(cards.on_gpu, (LEVELS, 2 * LEVELS, LEVELS / 10)), ax=axes)
    np.testing.assert_array_equal(axes.lines[0].get_xydata(), LEVELS[:, None] * [1, 2])
