"""Tables of G_ij, V₀ and V_ij beside a level file."""

import gzip
import io
import itertools
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import rgjax

pytestmark = pytest.mark.filterwarnings("error")

NAMES, SLOTS = ["0g7/2", "1d5/2", "2s1/2", "0h11/2"], np.array([4, 3, 1, 6])
HALF = np.random.default_rng(2).integers(1, 40, (4, 4)) / 16
G = HALF + HALF.T


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(rows, delimiter=" "):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


def layouts(size):
    matrix, names, places = G[:size, :size], NAMES[:size], range(size)
    upper = [(i, j, matrix[i, j]) for i in places for j in places if i <= j]
    turned = np.roll(places, 1)
    return {
        "whole": table(matrix),
        "titled": f"Pairing strengths (MeV)\n{size}\n" + table(matrix, "\t"),
        "comma": table(matrix, ";").replace(".", ","),
        "lower": table(row[: i + 1] for i, row in enumerate(matrix)),
        "upper": table(row[i:] for i, row in enumerate(matrix)),
        "blank cells": table(([""] * i + [*row[i:]] for i, row in enumerate(matrix)), ","),
        "zeros": table(np.tril(matrix)),
        "orbits": table([names, *([x, *row] for x, row in zip(names, matrix, strict=True))]),
        "other order": table(
            [
                ["G", *(names[j] for j in turned)],
                *([names[i], *matrix[i, turned]] for i in places[::-1]),
            ],
            ",",
        ),
        "labelled lower": table([names[i], *matrix[i, : i + 1]] for i in places),
        "header alone": table([[names[j] for j in turned], *matrix[np.ix_(turned, turned)]]),
        "data frame": table([["", *places], *([i, *matrix[i]] for i in places)], ","),
        "R": table([[f"V{i + 1}" for i in places], *([i + 1, *matrix[i]] for i in places)]),
        "from 0": table(upper),
        "from 1": "i,j,G_ij\n" + table(((j + 1, i + 1, x) for i, j, x in upper), ","),
        "both halves": table((i + 1, j + 1, matrix[i, j]) for i in places for j in places),
        "value first": "G,i,j\n" + table(((x, i, j) for i, j, x in upper), ","),
        "stacked": ",,0\n" + table(((i, j, matrix[i, j]) for i in places for j in places), ","),
        "indexed": ",level_0,level_1,0\n" + table(((k, *x) for k, x in enumerate(upper)), ","),
        "labels last": table([names, *([*row, x] for x, row in zip(names, matrix, strict=True))]),
        "stacked triangle": ",,0\n"
        + table(((i, j, matrix[i, j] if i <= j else "") for i in places for j in places), ","),
        "merged cells": ",,0\n"
        + table(
            (("" if j else names[i], names[j], matrix[i, j]) for i in places for j in places), ","
        ),
        "dashes": table([*row[: i + 1], *"-" * (size - i - 1)] for i, row in enumerate(matrix)),
        "by orbit": table((names[i][1:], names[j][1:], x) for i, j, x in upper[::-1]),
        "savetxt": table([f"{x:.18e}" for x in row] for row in upper),
        "printed": str(matrix),
        "one line": str(matrix.tolist()),
        "npy": npy(matrix),
        "npy triangle": npy(np.triu(matrix)),
        "npy rows": npy(np.array(upper)),
        "gzip": gzip.compress(table(matrix).encode()),
    }


def read(content, size=4, levels=None, **options):
    Path("levels").write_text(
        levels or table(zip(NAMES[:size], [0.2, 0.1, 2.4, 3.1], strict=False))
    )
    Path("table").write_bytes(content.encode() if isinstance(content, str) else content)
    return rgjax.read_hamiltonian("levels", pairing="table", **options)


@pytest.mark.parametrize("layout", layouts(4))
def test_every_layout_gives_the_same_matrix(layout):
    for size in (2, 3, 4):
        H = read(layouts(size)[layout], size)
        np.testing.assert_array_equal(H.pairing, G[:size, :size])
        assert H.labels == tuple(NAMES[:size]) and H.degeneracy.tolist() == SLOTS[:size].tolist()


def test_one_level_and_a_matrix_that_looks_like_a_list():
    assert read("0.5", 1).pairing.tolist() == [[0.5]] == read("1 1 0.5", 1).pairing.tolist()
    assert (read("1 1 1\n" * 3, 3).pairing == 1).all()
    with pytest.raises(rgjax.InputError, match="is no FCIDUMP"):
        rgjax.read_hamiltonian("levels")


@pytest.mark.parametrize(
    ("header", "kind"),
    [("", "V0"), ("# V₀ in MeV\n", None), ("elements at J = 0\n", None), ("V0\n", None)],
)
def test_two_particles_have_the_elements_at_zero_spin(header, kind):
    Path("monopoles").write_text(table(G / 3))
    for density in (None, "monopoles"):
        H = read(header + table(-G), pairing_kind=kind, density=density)
        np.testing.assert_allclose(H.to_sparse(1).toarray(), np.diag(2 * H.levels) - G, atol=1e-14)
    np.testing.assert_array_equal(H.density, G / 3)


def test_the_options_of_a_level_file_apply():
    options = {"pair_energies": True, "fermion_degeneracy": True, "particles": 3}
    with pytest.raises(TypeError, match="colums"):
        read(table(G), colums=["energy"])
    H = read(table(G[:2, :2]), levels="1.0 4\n3.0 2\n", columns=["energy", "degeneracy"], **options)
    assert (H.levels.tolist(), H.degeneracy.tolist(), H.particles) == ([0.5, 1.5], [2, 1], 3)


@pytest.mark.parametrize(
    ("doubt", "content"),
    [
        ("9 entries are not listed", "4 4 0.5"),
        ("negative entries, which repel as G", table(-G)),
        ("negative entries, which repel as G", table(np.diag([0, 0, 9, 0]) - G)),
        ("negative entries, which repel as G", "# G-matrix elements\n" + table(-G)),
        ("both G and V₀", "V\n" + table(G)),
        ("both G and V₀", "# TBME in MeV\n" + table(G)),
        ("or rows `i j value`", "i,j,G,note\n" + "1,1,0.5,fit\n" * 5),
        ("positive entries repel", "# J = 0 pairing\n" + table(G)),
    ],
)
def test_a_doubt_is_refused(doubt, content):
    with pytest.raises(rgjax.InputError, match=doubt):
        read(content)


def test_the_remedies_of_those_doubts():
    assert (read(table(-G), pairing_kind="G").pairing == -G).all()
    assert (read("4 4 1\n4 4 0.5").pairing == np.diag([0, 0, 0, 0.5])).all()


@pytest.mark.parametrize("names", ["ABCD", "3142"])
def test_a_table_goes_by_the_level_files_own_names(names):
    levels = table([("index", "energy"), *zip(names, [0.2, 0.1, 2.4, 3.1], strict=True)])
    turned = [2, 0, 3, 1]
    header = [names[j] for j in turned]
    pairs = [(names[i], names[j], G[i, j]) for i in turned for j in turned]
    for content in (
        table([["", *header], *([names[i], *G[i, turned]] for i in turned)], ","),
        table([names[i], *G[i, turned]] for i in turned),
        table([header, *G[np.ix_(turned, turned)]]),
        table([("", "", 0), *pairs], ","),
    ):
        np.testing.assert_array_equal(read(content, levels=levels).pairing, G)
    content = table(G) if names.isdigit() else table(zip("ABCX", *G, strict=True))
    with pytest.raises(rgjax.InputError, match=r"numbers its rows 3, 1, 4, 2|only some of"):
        read(content, levels=levels)


@pytest.mark.parametrize("names", ["ABCD", "3142"])
def test_the_index_of_a_series_names_the_levels(names):
    levels = table([("", 0), *zip(names, [0.2, 0.1, 2.4, 3.1], strict=True)], ",")
    content = table([names[i], *G[i, ::-1]] for i in (3, 2, 1, 0))
    np.testing.assert_array_equal(read(content, levels=levels).pairing, G)


def test_letters_out_of_order_need_levels_of_those_names():
    with pytest.raises(rgjax.InputError, match="'C A D B' are out of order"):
        read(table(zip("CADB", *G, strict=True)))
    assert (read(table(zip("ABCD", *G, strict=True))).pairing == G).all()


def test_a_title_may_have_as_many_words_as_a_row_has_numbers():
    assert (read("Matrix for Sn 120\n" + table(G)).pairing == G).all()


def test_a_workbook_may_hold_the_levels_and_their_table():
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Pairing")
    sheet.append([None, *NAMES])
    for name, row in zip(NAMES, G.tolist(), strict=True):
        sheet.append([name, *row])
    book.save("book.xlsx")
    assert (read(Path("book.xlsx").read_bytes()).pairing == G).all()
    for name, level in zip(NAMES, [0.2, 0.1, 2.4, 3.1], strict=True):
        book["Sheet"].append([name, level])
    book.save("book.xlsx")
    H = rgjax.read_hamiltonian("book.xlsx", sheet="Sheet", pairing="book.xlsx")
    assert (H.pairing == G).all() and H.levels.tolist() == [0.2, 0.1, 2.4, 3.1]


FAULTS = {
    "must be symmetric": table(HALF),
    "3 rows of numbers, but there are 4": table(G[:3]),
    "5 rows of numbers": table(np.full((5, 5), 0.5)),
    "line 4: has 3 cells": table(G).rpartition(" ")[0],
    "'nan' is not a finite": table(np.where(np.eye(4), np.nan, G)),
    "no labels": table(np.c_[G[0], G]),
    "'0f7/2' names no one level": layouts(4)["orbits"].replace("0g7", "0f7"),
    "label of one level": layouts(4)["labelled lower"].replace("1d5/2", "0g7/2"),
    "from 0 or from 1": "1 1 0.5\n2 2 0.5\n",
    "levels 0 to 4": "0 0 0.5\n4 4 0.5\n",
    "line 2: the entry 1 4 was 0.5": "1 4 0.5\n1 4 0.6\n",
    "levels 1 and 4 it has 0.5 and 0.6": "1 4 0.5\n4 1 0.6\n",
    "both G and V₀": "# G from V0\n" + table(G),
    "real numbers": npy(1j * G),
    "shape": npy(G[0]),
    "no numbers": "",
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_is_named(cause):
    with pytest.raises(rgjax.InputError, match=cause):
        read(FAULTS[cause])


def test_the_table_must_agree_with_the_level_file():
    with pytest.raises(rgjax.InputError, match="use one unit"):
        read("# keV\n" + table(G[:2, :2]), levels="0.5 MeV\n1.5 MeV\n")
    with pytest.raises(rgjax.InputError, match="4 pair slots, but level 1 has 1"):
        read(layouts(2)["orbits"], levels="0.5\n1.5\n")


def test_no_lost_line_passes_in_silence():
    texts = [x for x in layouts(4).values() if isinstance(x, str)]
    for text, place in itertools.product(texts, range(5)):
        lines = text.splitlines()
        del lines[place : place + 1]
        try:
            found = read("\n".join(lines)).pairing
        except rgjax.InputError:
            continue
        # Without its header, a table in another order is a sound table of other numbers.
        assert (found == G).all() or text == layouts(4)["header alone"]
