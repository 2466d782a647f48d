"""Files that only their own programs' rules can read: a made-up p shell with one more orbit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rgjax
from rgjax._files.levels.spectra import SpectraFile
from tests.files.test_level_files import seeded

pytestmark = pytest.mark.filterwarnings("error")

PROTONS, NEUTRONS, SLOTS = [4.5, 0.75, 6.25], [2.5, -1.25, 4.0], [1, 2, 3]
P, N = "4.5 0.75 6.25", "2.5 -1.25 4.0"
ISO = "iso\n3\n0 1 0.5 {}\n0 1 1.5 1\n0 2 2.5 2\n"
SPS, WPN = ISO.format(1), "wpn\n3\n" + 2 * ISO.format(1).removeprefix("iso\n3\n")
SP_PN = "pn\n4 2\n6\n2 3 3\n1 1 1 1\n2 1 1 3\n3 1 2 5\n{} 1 1 1\n{} 1 1 3\n{} 1 2 5\n"
SP = SP_PN.format(4, 5, 6)
TERMS, NN_TERMS = "1 1 2 2 0 1 -3.5\n3 3 3 3 0 1 -2.0\n", "4 4 5 5 0 1 -3.5\n6 6 6 6 0 1 -2.0\n"
SNT = (
    "0 3 2 2\n1 0 1 1 1\n2 0 1 3 1\n3 0 2 5 1\n{}\n1 1 2.5\n2 2 -1.25\n3 3 4.0\n1 0\n2 2 2 2 0 -3\n"
)
ANTOINE = "{}\n{} 3 101 103 205\n{}\n{} 2 2 0.3\n0 1 103 103 103 103 0 1\n0.0 -1.5\n-3.0 0.0\n"


@pytest.fixture
def read(tmp_path):
    def read(content, orbits=None, species="neutron"):
        (tmp_path / "levels.txt").write_text(content, encoding="utf-8")
        space = tmp_path / "space.sp"
        space.write_text(orbits or "")
        found = rgjax.read_levels(tmp_path / "levels.txt", orbits=orbits and space, species=species)
        return found.levels.tolist(), found.degeneracy.tolist()

    return read


@pytest.mark.parametrize(
    ("content", "orbits"),
    [
        pytest.param(f"2 2.5 -1.25 1.0\n{TERMS}! more\n2\n3 3 3.0\n1 2 0\n", SPS, id="block"),
        pytest.param("0 2.5 -1.25 1.0\n1\n3 3 3.0\n", SPS, id="block without terms"),
        pytest.param(f"2 {P} 2.5 0 4.0\n{NN_TERMS}1\n5 5 -1.25\n", SP, id="block of neutrons"),
        pytest.param(f"2 2.5 -1.25 1.0\n{TERMS * 40_000}1\n3 3 3.0\n", SPS, id="block after 1 MB"),
        pytest.param(f"-2 {N} 4 6 0.0\n{TERMS}", WPN, id="scaling beside wpn"),
        pytest.param(f"2 {N}\n{TERMS}", WPN, id="isospin beside wpn"),
        pytest.param(f"2 {P} {N}\n{NN_TERMS}", SP_PN.format(1, 2, 3), id="numbered from 1 twice"),
        pytest.param(f"2 {P} {N}\n" + NN_TERMS.replace("\n", " 10\n"), SP, id="eighth column"),
        pytest.param(f"2 {N} 0. 0. 0. 0. 0.\n{TERMS}", SPS, id="padded"),
        pytest.param(f"3 {N} 0. 0. 0.\n{TERMS}1 1 1 1 1 0 -4.0\n", SPS, id="padded to twice"),
        pytest.param(SNT.format("3 1 15.5"), None, id="method 1"),
        pytest.param(ANTOINE.format("a title", 1, N, 1), None, id="ANTOINE"),
        pytest.param(ANTOINE.format("100 Sn", 2, f"{P}\n{N}", 1), None, id="ANTOINE of two lists"),
        pytest.param(ANTOINE.format("", 1, N.replace(" ", "\n"), 0), None, id="ANTOINE untitled"),
        pytest.param(
            " P R O T O N S\n0 p 1/2 4.5\n"
            " N E U T R O N S\n0 p 1/2 2.5\n0 p 3/2 -1.25\n0 d 5/2 4.0",
            None,
            id="spaced headings",
        ),
    ],
)
def test_the_neutrons_are_read(read, content, orbits):
    assert read(content, orbits) == (NEUTRONS, SLOTS)


@pytest.mark.parametrize(
    "form",
    [
        " j = {j}/2{sign}  ( {letter} {j}/2)  {e}",
        "j={j}/2{sign} (0{letter} {j}/2) {e}",
        "{j}/2{sign} ( 0 {letter} {j}/2 ) {e}",
    ],
)
@pytest.mark.parametrize("header", ["", " j pi   orbit   E"])
def test_rows_cut_from_a_mean_field_listing(read, form, header):
    orbits = zip((1, 3, 5), "--+", "ppd", NEUTRONS, strict=True)
    rows = [form.format(j=j, sign=sign, letter=letter, e=e) for j, sign, letter, e in orbits]
    assert read("\n".join([header, *rows]), species=None) == (NEUTRONS, SLOTS)


def test_the_weight_99_excludes_an_orbit(read):
    content = f"2 {N}\n{TERMS}1\n1 2 0.5\n"
    assert read(content, ISO.format(99), None) == (NEUTRONS[1:], SLOTS[1:])
    for_protons = ISO.format("99 1").replace("iso", "pnw")
    assert read(f"2 {N}\n{TERMS}", for_protons, "proton") == (NEUTRONS[1:], SLOTS[1:])
    assert read(f"2 {N}\n{TERMS}", for_protons) == (NEUTRONS, SLOTS)


def test_an_energy_that_kshell_leaves_out_is_zero(read):
    assert read(SNT.format("2 0").replace("3 3 4.0\n", "")) == ([2.5, -1.25, 0], SLOTS)


@pytest.mark.parametrize(
    ("content", "orbits", "message"),
    [
        ("1 0. 0. 0. 0. 0. 0.\n1 4 1 4 0 1 -0.9\n", SP, "every neutron energy is zero"),
        (f"2 {P} 0. 0. 0.\n{TERMS}", SPS, "every neutron energy is zero"),
        (f"2 {N}\n{TERMS}2 {P}\n{TERMS}", SPS, "line 4: .* Complete or delete it"),
        (f"3 {N}\n{TERMS}", SPS, "line 1: .* counts 3 two-body terms, but 2 follow"),
        ("1 2.5 -1.25 0. 0.\n1 1 2 2 0 1 -3.5\n", SPS, "line 1: .* may be padding"),
        (SNT.format("2 0").replace("3 3 4.0", "3 3 4"), None, "no energy for 0d5/2"),
        (f"2 {N}\n{TERMS}1\n1 2 0.5\n", SPS, "line 5: .* mixes orbits 1 and 2"),
        (f"2 {N}\n{TERMS}2\n1 1 0.5\n", SPS, "ends before `i j energy`"),
        (f"2 {N}\n{TERMS}1\n4 4 0.5\n", SPS, "names no orbit"),
        (f"-2 {N} 4 6 0.0\n{TERMS}", SP, "not the energies of the 6 orbits"),
        (f"!xpn\n2 {N}\n{TERMS}", SPS, "not the energies"),
        (f"2 {N}\n{TERMS}", ISO.format(99).replace("5 2", "5 -1"), "negative weights"),
        (ANTOINE.format("title", 1, N, 2), None, "depend on the mass"),
        (ANTOINE.format("title", 1, "2.5 -1.25", 1), None, "must be `the 3 energies`"),
        ("3/2- 0p1/2 2.5\n1/2- 0p3/2 -1.25\n", None, "contradicts"),
    ],
)
def test_what_cannot_be_used_is_refused(read, content, orbits, message):
    with pytest.raises(rgjax.InputError, match=message):
        read(content, orbits)


@seeded
@given(data=st.data())
def test_any_variant_of_an_interaction_is_right_or_refused(read, data):
    def draw(*choices):
        return data.draw(st.sampled_from(choices))

    is_isospin, scaling = draw(True, False), draw("", " 4 6 0.3", " 4. 6. 0.", " 0 0 0")
    space = draw(SPS, WPN, *[SP, SP_PN.format(1, 2, 3)] * (not is_isospin))
    energies = f"{N}" if is_isospin else f"{P}{draw(' ', chr(10))}{N}"
    head = f"{'-' if scaling else draw('', '+')}2 {energies}{scaling}{' 0.' * draw(0, 0, 1, 3, 7)}"
    terms = (TERMS if is_isospin else NN_TERMS).replace("\n", draw("\n", " 7\n", " ! V\n"))
    added = draw(0, 0, 1.5)
    block = f"1\n{3 if is_isospin else 6} {3 if is_isospin else 6} {added}\n" if added else ""
    content = f"{draw('', '! title', '#', 'A title')}\n{head}\n{terms}{block}"
    try:
        assert read(content, space) == ([2.5, -1.25, 4 + added], SLOTS)
    except rgjax.InputError:
        assert head.endswith("4.0 0. 0. 0."), "only these zeros could be the neutrons"


@pytest.mark.parametrize(
    "header",
    [
        "#beta\t1/2[110]\t3/2[101]\t1/2[101]\t",
        "#A diagram, with kappa = 0.05\n#delta\t\t1/2^{-}[110]\t3/2^{-}[101]\t1/2^{-}[101]\t",
        "eps2\t[110]1/2\t[101]3/2\t[101]1/2",
        '"#beta"\t"1/2[110]"\t"3/2[101]"\t"1/2[101]"',
        "β2\te1\te2\te3",
    ],
)
def test_the_deformation_of_a_nilsson_diagram_is_no_level(read, tmp_path, header):
    one_row = f"{header}\n0.2\t2.5\t-1.25\t4.0\n"
    assert read(one_row, species=None) == (NEUTRONS, [1, 1, 1])
    with pytest.raises(rgjax.InputError, match="keep one row, or sweep it"):
        read(one_row + "0.3\t4.5\t0.75\t6.25\n", species=None)
    assert SpectraFile(tmp_path / "levels.txt").rows(0, 2).tolist() == [NEUTRONS, PROTONS]


def test_a_line_break_in_a_quoted_cell(read):
    rows = '0p1/2,2.5,"as fitted,\nsee 1p3/2"\n0p3/2,-1.25,"a ""b""\n\nc"\n0d5/2,{},\n'
    assert read("orbit,energy,note\n" + rows.format(4.0), species=None) == (NEUTRONS, SLOTS)
    with pytest.raises(rgjax.InputError, match="line 7"):
        read("orbit,energy,note\n" + rows.format("x"), species=None)
    # Ditto marks open no cell.
    found = read('energy,note\n2.5,fit\n-1.25,"\n4.0,"\n', species=None)
    np.testing.assert_array_equal(found[0], NEUTRONS)
