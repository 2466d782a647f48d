"""Every result knows its axes and inputs, and survives a file, a pickle and a dataset."""

import copy
import dataclasses
import pickle

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure

import rgjax

FEW, G, T = [0.5, 1.5, 2.5, 3.5], [0.2, 0.4, 0.6], [0.5, 1.0]
BATCH = [FEW, [0.4, 1.7, 2.2, 3.9]]
GRADED = 0.4 / (1 + abs(np.subtract.outer(FEW, FEW)))
# Each is a call, one of its fields, and the axes of that field.
CASES = {
    "solve": (lambda: rgjax.solve(FEW, G, 2, rapidities=True), "rapidities", "g pair"),
    "one g": (lambda: rgjax.solve(FEW, 0.2, 2), "occupations", "level"),
    "sweep": (lambda: rgjax.sweep(BATCH, G, particles=3), "energy", "spectrum g"),
    "lowest": (lambda: rgjax.lowest(FEW, G, 4, 2), "blocked", "g rank level"),
    "lowest at one g": (lambda: rgjax.lowest(FEW, 0.2, 4, 3), "energy", "rank"),
    "chain": (lambda: rgjax.chain(FEW, 0.2), "fermions", "particles level"),
    "variational": (
        lambda: rgjax.variational(rgjax.Hamiltonian(FEW, GRADED), 4, exact=True),
        "pair",
        "level other_level",
    ),
    "variational chain": (
        lambda: rgjax.variational_chain(rgjax.Hamiltonian(FEW, GRADED), [3, 4], exact=True),
        "fermions",
        "particles level",
    ),
    "spectrum": (lambda: rgjax.spectrum(FEW, G, 2), "energy", "g state"),
    "thermal": (lambda: rgjax.thermal(FEW, G, 4, T), "entropy", "g temperature"),
    "level_density": (lambda: rgjax.level_density(FEW, G, 4, [0, 1, 9]), "counts", "g bin"),
    "one T": (lambda: rgjax.thermal(FEW, G, 4, 0.5), "entropy", "g"),
    "correlations": (lambda: rgjax.correlations(FEW, 0.2, 2), "pair", "level other_level"),
    "central_spin": (lambda: rgjax.central_spin(T, G, 1), "magnetisation", "field site"),
    "quench": (lambda: rgjax.quench(FEW, 0.4, 2, T), "occupations", "times level"),
    "tunnelling": (
        lambda: rgjax.spectral_function(FEW, 0.4, 2, T, width=0.1),
        "values",
        "frequencies level",
    ),
    "decoherence": (lambda: rgjax.central_spin_dynamics(0.3, T, G), "coherence", "times"),
    "minimise": (lambda: rgjax.yang_yang.minimise(FEW, G, 2), "loss", "g round"),
    "landscape": (lambda: rgjax.yang_yang.landscape(T, 0.5, [0.4 + 0.1j]), "path", "core step"),
    "compare": (
        lambda: rgjax.compare({"levels": FEW, "g": G, "particles": 4}, "paper"),
        "g",
        "trial",
    ),
}
WITHOUT_FIGURE = {
    "bcs": (lambda: rgjax.bcs(FEW, G, 2), "occupations", "g level"),
    "overlap": (lambda: rgjax.overlap(FEW, 0.2, 2, other_g=G), "value", "other_g"),
    "elements": (lambda: rgjax.matrix_elements(FEW, G, 2, other_g=G), "occupations", "g level"),
    "transfer": (lambda: rgjax.pair_transfer(FEW, G, 2), "values", "g level"),
    "amplitudes": (lambda: rgjax.amplitudes(FEW, 0.2, 1, np.eye(4)), "values", "configuration"),
    "susceptibility": (lambda: rgjax.fidelity_susceptibility(FEW, G, 2), "value", "g"),
    "vector": (lambda: rgjax.state_vector(FEW, G, 2), "values", "g configuration"),
    "densities": (lambda: rgjax.density_matrices(FEW, 0.2, 2), "two_body", "p q r s"),
    "gaudin": (lambda: rgjax.gaudin_magnet(FEW, 2), "eigenvalues", "site"),
    "xxz": (lambda: rgjax.xxz_magnet(FEW, 2, field=0.3), "eigenvalues", "site"),
    "dicke": (lambda: rgjax.dicke(G, 0.3, T, 2), "energy", "coupling"),
    "bethe": (lambda: rgjax.solve_bethe([0.0], [2.0], 1, state=[1], c=-4.0), "roots", "root"),
    "block": (lambda: rgjax.classical_block(G, 1, 2, [0.3, 0.5]), "roots", "x root"),
    "roots": (lambda: rgjax.roots.find([[1, -3, 2j]] * 2), "roots", "batch_0 root"),
}


def drawn(result):
    figure = rgjax.plots.figure(result, Figure())
    figure.draw_without_rendering()
    return [line.get_xydata() for ax in figure.axes for line in ax.lines] + [
        image.get_array() for ax in figure.axes for image in ax.images
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES | WITHOUT_FIGURE)
def test_a_result_round_trips(name, tmp_path):
    call, field, axes = (CASES | WITHOUT_FIGURE)[name]
    result = call()
    saved = rgjax.load(result.save(tmp_path / "result"))
    assert result.axes[field] == saved.axes[field] == tuple(axes.split())
    dataset = result.to_xarray()
    assert dataset[field].dims == tuple(axes.split()) and dataset.identical(saved.to_xarray())
    for grid in {"g", "temperature", "field", "times", "coupling", "x"} & set(axes.split()):
        assert dataset[grid].values.tolist() == result.inputs[grid].tolist()
    if hasattr(result, field):
        np.testing.assert_array_equal(saved.arrays[field], getattr(result, field))
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result) and "inputs" in repr(saved)
    if name in CASES:
        curves = drawn(result)
        assert curves
        np.testing.assert_equal(drawn(saved), curves)
    else:
        with pytest.raises(rgjax.InputError, match="no figure of its own"):
            drawn(result)


def test_the_inputs_are_a_copy_and_no_part_of_the_pytree():
    levels = np.array(FEW)
    found = rgjax.solve(levels, G, 2)
    levels[0] = 99
    assert found.inputs["levels"].tolist() == FEW == copy.deepcopy(found).inputs["levels"].tolist()
    assert list(vars(found)) == [field.name for field in dataclasses.fields(found)]
    # Results of different problems still stack, and neither's inputs pass for the stack's.
    both = jax.tree.map(lambda *x: np.stack(x), found, rgjax.solve(BATCH[1], G, 2))
    assert both.inputs == {} and jax.tree.map(lambda x: x[0], found).axes["lambdas"] == ("level",)
    warm = jax.tree.map(np.asarray, rgjax.thermal(FEW, G, 4, 0.5))
    assert warm.axes["energy"] == ("batch_0",)


def test_saving_overwrites_nothing_unasked(tmp_path):
    first, second = (rgjax.solve(FEW, g, 2) for g in T)
    path = first.save(tmp_path / "g=0.5")
    assert path.name == "g=0.5.npz"
    for target, message in (
        (path, "overwrite=True"),
        (tmp_path, "is a folder"),
        (3, "name a file"),
        (tmp_path / "table.csv", "writes an .npz"),
    ):
        with pytest.raises(rgjax.InputError, match=message):
            second.save(target)
    assert rgjax.load(tmp_path / "g=0.5").energy == first.energy
    assert rgjax.load(second.save(path, overwrite=True)).energy == second.energy
    with pytest.raises(rgjax.InputError, match="this result is traced"):
        jax.grad(lambda g: rgjax.solve(FEW, g, 2).save(tmp_path / "traced"))(0.5)
    assert [file.name for file in tmp_path.iterdir()] == [path.name]


def test_orbits_reach_results_tables_and_figures(tmp_path):
    (tmp_path / "sd.txt").write_text("0d5/2 -0.9\n1s1/2 -0.2\n0d3/2 1.1\n")
    shells, orbits = rgjax.read_levels(tmp_path / "sd.txt"), ["0d5/2", "1s1/2", "0d3/2"]
    found = rgjax.lowest(shells, 0.1, particles=5, count=3)
    assert found.to_xarray().orbit.values.tolist() == orbits and ", ".join(orbits) in repr(found)
    unpaired = [line.split()[4] for line in found.table().splitlines()[2:]]
    assert unpaired[:2] == orbits[:2]
    ax = rgjax.plots.level_scheme(rgjax.load(found.save(tmp_path / "low")), Figure().add_subplot())
    assert [text.get_text().split()[0].strip("()") for text in ax.texts] == unpaired
    isotopes = rgjax.chain(shells, 0.1, [5, 7])
    assert [line.split()[-1] for line in isotopes.table().splitlines()[1:]] == orbits[:2]
    assert rgjax.load(isotopes.save(tmp_path / "chain")).table() == isotopes.table()
    legend = rgjax.plots.chain(isotopes, Figure()).axes[3].get_legend()
    assert [text.get_text() for text in legend.texts] == orbits
