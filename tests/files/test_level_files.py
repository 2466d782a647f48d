import codecs

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import rgjax
from rgjax import read_levels

LEVELS, DEGENERACY, STATE = [-0.5, 1.25, 3.0], [2, 1, 4], [2, 0, 1]
TABLE = "energy,degeneracy\n-0.5,2\n1.25,1\n3,4\n"
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=200,
    suppress_health_check=list(HealthCheck),
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "levels.txt"
        if isinstance(content, np.ndarray):
            with path.open("wb") as stream:
                np.save(stream, content)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_levels(path, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        "-0.5\n1.25\n3\n",
        "-0.5 1.25 3",
        "-0.5, 1.25, 3,\n",
        "-0.5\t1.25\t3\r\n",
        "-0,5;1,25;3\n",
        "-0,5 1,25 3\n",
        "[-0.5, 1.25, 3]\n",
        "```\n－０．５\n1.25\n3\n```\n",
        "-0,5\n1,25\n3\n",
        '"-0,5"\n"1,25"\n"3"\n',
        "Energy (MeV)\n-0,5\n1,25\n3\n",
        "−0.5\n+1.25\n3.\n",
        "-5.0D-01\n 1.25d+00\n .3E1\n",
        "Levels of 120Sn\n\n-0.5\n\n1.25 # second\n3 ! third\n\n",
        "L = 3\n-0.5\n1.25\n3\n",
        "# levels, by hand; 3 of them\n% more\n-0.5\n1.25\n3\n",
        "ENERGIES\r-0.5\r1.25\r3\r\x1a",
        "-0.5 MeV\n1.25 MeV\n3 MeV\n",
        "index,energy\n0,-0.5\n1,1.25\n2,3\n",
        "j\tlevel\tE_j\n1\t1\t-0.5\n2\t2\t1.25\n3\t3\t3\n",
        '"","x"\n"1",-0.5\n"2",1.25\n"3",3\n',
        "pair energy\n-1\n2.5\n6\n",
        "E1,E2,E3\n-0.5,1.25,3\n",
        "z_0 z_1 z_2\n-1 2.5 6\n",
        ",0\n0,-0.5\n1,1.25\n2,3.0\n",
        "Énergies – étain\n-0.5\n1.25\n3\n".encode("cp1252"),
        "Уровни\n-0.5\n1.25\n3\n".encode("cp1251"),
        np.array(LEVELS),
        np.array([LEVELS], dtype=">f4"),
    ],
)
def test_forms_of_a_list_of_levels(read, content):
    file = read(content)
    assert file.levels.tolist() == LEVELS
    assert file.degeneracy.tolist() == [1, 1, 1] and file.state is None


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        TABLE.upper().replace(",", "\t"),
        codecs.BOM_UTF8 + TABLE.encode(),
        *(TABLE.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        "-0.5 2\n1.25   1\n3\t4\n",
        "-0,5 2\n1,25 1\n3 4\n",
        "sep=;\nTin;;\n;;\nE [MeV];Deg.;\n-0,5;2;\n1,25;1;\n3;4;\n;;\n",
        ',,\n,"Energy","d"\n,"-0,5","2"\n,"1,25","1"\n,"3","4"\n',
        "degeneracy energy (MeV)\n2.0 -0.5\n1.0 1.25\n4.0 3\n",
        "# degeneracy energy\n2 -0.5\n1 1.25\n4 3\n",
        "shell,energy,2j+1\n1p3/2,-0.5,4\n2s1/2,1.25,2\n1g7/2,3,8\n",
        "1p3/2 -0.5 2\n2s1/2 1.25 1\n1g7/2 3 4\n",
        "energy,degeneracy,note\nMeV,,\n-0.5,2,lowest\n1.25,1\n3,4,\n",
        "| energy | degeneracy |\n| --- | --- |\n| -0.5 | 2 |\n| 1.25 | 1 |\n| 3 | 4 |\n",
        ",0,1\n0,-0.5,2\n1,1.25,1\n2,3.0,4\n",
        "energy,-0.5,1.25,3\ndegeneracy,2,1,4\n",
        np.column_stack([LEVELS, DEGENERACY]),
        np.rec.fromarrays([DEGENERACY, LEVELS], names="degeneracy,energy"),
    ],
)
def test_forms_of_a_table(read, content):
    file = read(content)
    assert file.levels.tolist() == LEVELS
    assert file.degeneracy.tolist() == DEGENERACY


def test_occupation_and_blocked_columns(read):
    assert read("-0.5 2 2\n1.25 1 0\n3 4 1\n").state.tolist() == STATE
    file = read("Occupation,Blocked,Energy\n1,0,3\n0,1,1\n1,0,3\n")
    assert (file.levels.tolist(), file.state.tolist()) == ([3, 1, 3], [1, 0, 1])
    assert file.blocked.tolist() == [0, 1, 0] and file.degeneracy.tolist() == [1, 1, 1]


def test_a_bare_zero_above_decimals_is_a_level_and_says_so(read):
    file = read("0\n0.22\n1.9\n")
    assert file.levels.tolist() == [0, 0.22, 1.9] and "read as a level" in file.notes[-1]


def test_a_convention_stated_twice_is_applied_once(read):
    options = {"pair_energies": True, "fermion_degeneracy": True}
    for header in ("energy degeneracy", "pair energy  2j + 1"):
        file = read(f"{header}\n-1 4\n2.5 2\n6 8\n", **options)
        assert (file.levels.tolist(), file.degeneracy.tolist()) == (LEVELS, DEGENERACY)


def test_options_settle_what_is_ambiguous(read):
    assert read("1 0.5\n2 1.5\n", columns=["skip", "energy"]).levels.tolist() == [0.5, 1.5]
    assert read("4,5\n7,5\n", decimal="comma").levels.tolist() == [4.5, 7.5]
    assert read("4,5\n7,5\n", decimal="point").degeneracy.tolist() == [5, 5]
    assert read("4,5\n7,5\n", columns=["energy"]).levels.tolist() == [4.5, 7.5]
    assert read("1.234;1\n5.678;1\n", decimal="comma").levels.tolist() == [1234, 5678]
    assert read("1.234;1\n5.678,5;1\n").levels.tolist() == [1234, 5678.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 0.5\n2 1.5\n3 2.5\n", "line 1: the first column could be an index"),
        ("0 3\n1 5\n2 7\n", "line 1: the first column could be an index"),
        ("0.5 1\n1.5 0\n", "line 2: the degeneracy must be a whole number"),
        ("4,5\n7,5\n", "line 1: .* decimal mark or a delimiter"),
        ("0,5, 1,5, 2,5\n", "line 1: .* decimal mark or a delimiter"),
        ("1.234;1\n5.678;1\n", "line 1: .* thousands separator"),
        ("0,5;1\n1.5;1\n", "line 2: '1.5' is not written with a decimal comma"),
        ("0,1\n0.5,2\n1.5,2\n", "line 1: .* could be a level or a header"),
        ("2\n0.5\n1.5\n", "line 1: 2 could be a level or the number of levels"),
        ("energy,weight\n0.5,1\n1.5,2\n", "line 1: cannot tell what column 'weight'"),
        ("Wert;Entartung\n0,5;2\n1,5;2\n", "line 1: cannot tell what column"),
        ("degeneracy\n2\n4\n", "line 1: no column gives the energies"),
        ("energy,eps\n1.5,2\n", "line 1: two columns give the energy"),
        ("0.5 2\n1.5\n", "line 2: has 1 column"),
        ("0.5 1.5 2.5 3.5\n4.5 5.5 6.5 7.5\n", "line 1: 4 columns have no names"),
        ("energy,degeneracy\n0.5,2\n1.5,\n", "line 3: column 2 is empty"),
        ("energy,degeneracy\n0.5,two\n1.5,2\n", "line 2: 'two' is not a finite number"),
        ("energy,degeneracy\n0.5,2\n1.5,2.5\n", "line 3: the degeneracy must be a whole"),
        ("energy,2j+1\n0.5,2\n1.5,3\n", "line 3: a degeneracy 2j . 1 must be even"),
        ("0.5 2 4\n1.5 2 0\n", "line 1: the occupation counts pairs"),
        ("0.5 eV\n1.5 meV\n", "line 2: mixes meV with eV"),
        ("1/2 3\n3/2 4\n", "line 1: '1/2' is not a finite number"),
        ("0.5\n1.5\nTotal\n", "line 3: 'Total' reads as a summary"),
        *(
            (f"{slip}\n1.5\n2.5\n", "line 1")
            for slip in ("nan", "O.5", "0..5", "0.5MeV", "0.5 lowest level", "(0.5)", "#DIV/0!")
        ),
        ("about 0.5\n1.5\n", "line 1: 'about 0.5'"),
        ("energy\nabout 1\n2\n", "line 2: 'about 1' is not a row"),
        ("0.5\n1e999\n", "line 2: '1e999' is not a finite number"),
        ("", "holds no numbers"),
        ("–0.5\n1.25\n3\n".encode("cp1252"), "line 1"),
        (b"PK\x03\x04rest", "save it as CSV"),
        (b"0.5\n\x01\x02", "line 2: holds binary data"),
        (np.array([0.5, np.nan]), "'nan' is not a finite number"),
        (np.array([1j, 2j]), "must hold real numbers"),
        (np.array([{}], dtype=object), "not a readable .npy"),
        (np.zeros((2, 2, 2)), "one or two axes"),
        pytest.param("0.5\n" * 4097, "4097 levels", id="too many levels"),
        pytest.param("0.5\n" * 300_000, "limit of 1 MB", id="too many bytes"),
    ],
)
def test_what_is_ambiguous_or_damaged_is_refused(read, content, message):
    with pytest.raises(rgjax.InputError, match=message):
        read(content)


@seeded
@given(
    rows=st.lists(st.tuples(st.floats(-1e6, 1e6), st.integers(1, 60)), min_size=2, max_size=6),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    exponent=st.sampled_from("eEdD"),
    minus=st.sampled_from("-−"),
    title=st.sampled_from(["", "Shells of 208Pb\n\n", "# 1 2 3\n"]),
    swapped=st.booleans(),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
)
def test_any_style_reads_back_exactly(
    read, rows, style, exponent, minus, title, swapped, newline, encoding
):
    delimiter, mark = style
    spelling = str.maketrans({".": mark, "e": exponent, "-": minus})
    table = [("Energy", "SLOTS")]
    table += [(f"{level:.17g}".translate(spelling), str(slots)) for level, slots in rows]
    lines = [delimiter.join(row[::-1] if swapped else row) for row in table]
    content = (title + newline.join(lines)).encode(encoding)
    try:
        file = read(content)
    except rgjax.InputError as error:
        assert "thousands separator" in str(error)
        file = read(content, decimal="point" if mark == "." else "comma")
    assert list(zip(file.levels.tolist(), file.degeneracy.tolist(), strict=True)) == rows


@seeded
@given(st.lists(st.sampled_from([*'012.,;- \t\n\n#"|', "energy", "d", "x", "1.5"]), max_size=25))
def test_any_text_gives_finite_levels_or_a_message(read, pieces):
    try:
        file = read("".join(pieces))
    except rgjax.InputError as error:
        assert "levels.txt" in str(error)
    else:
        assert file.levels.size and np.isfinite(file.levels).all()
