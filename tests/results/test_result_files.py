import dataclasses
import json
import pickle
import sys

import numpy as np
import pytest

import rgjax
from rgjax._results.saved import Saved, save
from rgjax._runtime.atomic import atomic_write

ARRAYS = {"g": np.array([0.5, 1]), "energy": np.array([2, np.nan]), "ok": np.array([True, False])}


def test_format_1_is_a_plain_archive(tmp_path):
    description = {"format_version": 1, "rgjax_version": "0.1.0", "kind": "run"}
    np.savez(tmp_path / "result.npz", inputs=json.dumps({"pairs": 1}), **description, **ARRAYS)
    saved = rgjax.load(tmp_path)
    assert (saved.kind, saved.inputs, saved.rgjax_version) == ("run", {"pairs": 1}, "0.1.0")
    np.testing.assert_equal(pickle.loads(pickle.dumps(saved)).arrays, ARRAYS)
    with pytest.raises(AttributeError, match="it holds g, energy, ok"):
        _ = saved.rapidities

    save(tmp_path / "again.npz", saved)
    with np.load(tmp_path / "again.npz") as again, np.load(tmp_path / "result.npz") as first:
        np.testing.assert_equal(dict(again), dict(first))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"format_version": 2}, "upgrade rgjax"),
        (ARRAYS, "not a result of rgjax"),
        ({"format_version": np.array([1, 2])}, "not a result of rgjax"),
        ({"format_version": 1, "rgjax_version": "", "kind": "", "inputs": "{"}, "not a result"),
        ({"energy": np.array([{}])}, "not a result of rgjax"),
    ],
)
def test_a_foreign_archive_is_refused(tmp_path, content, message):
    np.savez(tmp_path / "result.npz", **content)
    with pytest.raises(rgjax.InputError, match=message):
        rgjax.load(tmp_path)


def test_damage_gives_a_message_or_the_same_numbers(tmp_path):
    path = tmp_path / "result.npz"
    with pytest.raises(rgjax.InputError, match="cannot read"):
        rgjax.load(path)
    save(path, Saved("run", {}, ARRAYS))
    sound = path.read_bytes()
    for position in range(0, len(sound), 5):
        path.write_bytes(sound[:position] + bytes([sound[position] ^ 0x21]) + sound[position + 1 :])
        try:
            arrays = rgjax.load(path).arrays
        except rgjax.InputError:
            continue
        np.testing.assert_equal(arrays, {name: ARRAYS[name] for name in arrays})


def test_an_interrupted_write_changes_nothing(tmp_path):
    path = tmp_path / "kept.txt"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as stream:
        stream.write(b"new")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def solution(batch, g):
    shape = (*batch, *np.shape(g))
    fields = dict.fromkeys(field.name for field in dataclasses.fields(rgjax.Solution))
    fields |= {"g": np.array(g), "energy": np.zeros(shape), "ok": np.ones(shape, bool)}
    fields |= {"occupations": np.zeros((*shape, 4)), "rapidities": np.zeros((*shape, 2), complex)}
    return rgjax.Solution(**fields)


@pytest.mark.parametrize(
    ("batch", "g", "axes"),
    [((), 0.5, ()), ((), [0.5, 1], ("g",)), ((3,), [0.5, 1], ("spectrum", "g"))],
)
def test_to_xarray_names_the_axes(batch, g, axes):
    dataset = solution(batch, g).to_xarray()
    assert dataset.energy.dims == axes and dataset.g.values.tolist() == g
    assert dataset.occupations.dims == (*axes, "level")
    assert dataset.rapidities.dims == (*axes, "pair")


def test_to_xarray_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match="`xarray` extra"):
        solution((), 0.5).to_xarray()
