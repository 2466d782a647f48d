import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rgjax
from rgjax._cli.commands.examples import example_paths
from rgjax._cli.config import (
    DecoherenceConfig,
    LevelDensityConfig,
    QuenchConfig,
    Range,
    RunConfig,
    SweepConfig,
    ThermalConfig,
    TunnellingConfig,
    grid_points,
)
from rgjax._cli.levels import build_levels
from rgjax._files.configs import read_config

CLEAN = 'title = "Étain – tin"\nlevels = "data/new.csv"\npairs = 6\ng = [-0.5, 1]\n'


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "config.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_config(path, RunConfig)

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("/", "\\"),
        CLEAN.replace("/", "\\\\"),
    ],
)
def test_forms_of_a_config(read, content):
    expected = RunConfig(title="Étain – tin", levels="data/new.csv", pairs=6, g=[-0.5, 1.0])
    assert read(content) == expected


def test_a_code_page_may_spoil_comments_but_no_value(read):
    assert read("# Étain\ng = 1".encode("cp1252")).g == 1
    with pytest.raises(rgjax.InputError, match=r"`title` has letters .* save it as UTF-8"):
        read(CLEAN.encode("cp1252"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("g = 1\npair = 6", "unknown key `pair`; did you mean `pairs`"),
        ("G = 1", "unknown key `G`; did you mean `g`"),
        ("pairs = 6", "missing the key `g`"),
        ("g = 1\npairs = 2.5", "pairs: expected `int`, got `float`"),
        ("g = { start = 0, end = 1, count = 2 }", "g: unknown key `end`"),
        ("g = 1\noptimizer = 'sgd'", "'sgd' is not one of"),
        ("pairs = 6\ng = 1,5", "line 2.*'g = 1,5'"),
        ("g = −0.5", "line 1.*type plain quotes, spaces and minus signs"),
        ("g = 1\nlevels = “a.csv”", "line 2.*type plain quotes"),
        ("g = [1,", "not valid TOML"),
        pytest.param("g = " + "[" * 5000, "nested|not valid TOML", id="deep"),
        ("format_version = 2\nnovelty = 1", "upgrade rgjax"),
    ],
)
def test_a_bad_config_names_the_key(read, content, message):
    with pytest.raises(rgjax.InputError, match=message):
        read(content)


@pytest.mark.parametrize("grid", [float("nan"), [], Range(0, float("inf"), 3), Range(0, 1, 10**9)])
def test_a_bad_grid_is_refused(grid):
    with pytest.raises(rgjax.InputError, match="g must"):
        grid_points("g", grid)


@settings(derandomize=True, database=None, deadline=None)
@given(st.floats(-1e9, 1e9), st.floats(-1e9, 1e9), st.integers(1, 50))
def test_a_range_is_linspace_to_rounding(start, stop, count):
    error = grid_points("g", Range(start, stop, count)) - np.linspace(start, stop, count)
    assert np.abs(error).max() <= 1e-15 * max(abs(start), abs(stop))


@pytest.mark.parametrize("name", sorted(set(example_paths()) - {"compare"}))
def test_each_example_suits_the_command_in_its_heading(name):
    path = example_paths()[name]
    command = re.search(rf"rgjax ([\w-]+) {name}\n", path.read_text(encoding="utf-8"))[1]
    if command == "decoherence":
        assert len(read_config(path, DecoherenceConfig).couplings) > 1
        return
    schemas = {"run": RunConfig, "sweep": SweepConfig, "thermal": ThermalConfig}
    schemas |= {"quench": QuenchConfig, "tunnelling": TunnellingConfig}
    schemas |= {"level-density": LevelDensityConfig}
    config = read_config(path, schemas[command])
    pairs = config.particles / 2 if command in ("thermal", "level-density") else config.pairs
    assert 0 < pairs <= build_levels(config, path.parent).degeneracy.sum()
