"""One made-up set of shells, in the forms in which nuclear physicists keep them."""

import contextlib
import datetime
import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rgjax
from rgjax._files.levels.spectra import SpectraFile
from tests import exact
from tests.files.test_level_files import seeded

pytest_plugins = ["tests.command_line"]

LEVELS, SLOTS = [-3.9, -3.2, 2.1, 4.75], [3, 1, 2, 4]
ORBITS = [(0, 2, 5), (1, 0, 1), (0, 2, 3), (0, 3, 7)]


def rows(form, header="", levels=LEVELS):
    lines = [header] if header else []
    for i, (e, (n, ell, jj)) in enumerate(zip(levels, ORBITS, strict=True), start=1):
        letter, sub = "spdf"[ell], str(jj).translate(str.maketrans("1357", "₁₃₅₇"))
        numbers = {"j": jj / 2, "d": (jj + 1) // 2, "states": jj + 1, "z": 2 * e, "later": i + 4}
        names = {"o": f"{n}{letter}{jj}/2", "c": letter, "C": letter.upper(), "sub": sub}
        lines.append(form.format(i=i, e=e, n=n, l=ell, jj=jj, **numbers, **names))
    return "\n".join(lines) + "\n"


def m_states(form, header, lowest=-99):
    lines = (
        form.format(e=e, jj=jj, mm=mm, m=mm / 2, o=f"{n}{'spdf'[ell]}{jj}/2")
        for e, (n, ell, jj) in zip(LEVELS, ORBITS, strict=True)
        for mm in range(max(-jj, lowest), jj + 1, 2)
    )
    return "\n".join([header, *lines]) + "\n"


PROTONS = [-1.0, -0.5, 0.5, 1.5]
SNT = (
    "! model space\n4 4 8 8\n"
    + rows("{i} {n} {l} {jj} -1 ! p {o}")
    + rows("{later} {n} {l} {jj} 1")
    + "8 0\n"
    + rows("{i} {i} {e}", levels=PROTONS)
    + rows("{later} {later} {e}")
    + "1 1 18 -0.3\n1 1 1 1 0 -2.5\n"
)
SP = (
    "! a space\nt\n16 8\n4\n1 4\n" + rows("{i} 1 {l} {jj}") + "\nold input, not read\n1 1 3 7 -7 -1"
)
SP_PN = "pn\n16 8\n8\n2 4 4\n" + rows("{i} 1 {l} {jj}") + rows("{later} 1 {l} {jj}")
SPS = "iso\n4\n" + rows("{n}.0 {l}.0 {j} 2")
TERMS = "1 1 1 1 0 1 -2.5\n1 4 1 4 6 0 0.5\n"
ENERGIES, BOTH = " ".join(map(str, LEVELS)), " ".join(map(str, PROTONS + LEVELS))
PLAIN = rows("{e} {d}")


@pytest.fixture
def read(tmp_path):
    def read(content, orbits=None, **options):
        (tmp_path / "levels.txt").write_text(content, encoding="utf-8")
        if orbits:
            options["orbits"] = tmp_path / "space.sp"
            options["orbits"].write_text(orbits)
        return rgjax.read_levels(tmp_path / "levels.txt", **options)

    return read


def is_right(file):
    return (file.levels.tolist(), file.degeneracy.tolist()) == (LEVELS, SLOTS)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        *(
            rows(label + " {e}", header)
            for label in (
                *("{o}", "{c}{jj}/2", "{n}{C}{jj}/2", "{n}{c}_{jj}/2", "${n}{c}_{{{jj}/2}}$"),
                *("{n}{c}{jj}", "{n}{c}({jj}/2)", "{n}{c}{sub}/₂", "{n}{c} {jj}/2", "ν{o}"),
                *("{n}{c}_ {jj}/2", "{n}{c}{j}", "N{n}{C}{jj}/2", "{o}+"),
                *("{n}{c}{jj}_2", "{c}{jj}2", "{n}{c}{jj}2", "{n}{c}-{jj}/2", "{n}{c}{jj}⁄2"),
                *("[{o}]", "|{o}>", "e({o})"),
            )
            for header in ("", "orbit energy")
        ),
        *(
            rows("{o},{e},{states}", f"{name},energy,degeneracy")
            for name in ("label", "state", "x")
        ),
        rows("{e};{o};{d}", "E (MeV);shell;deg"),
        rows("{o} {states} {e}"),
        rows("{i} {o} {e}"),
        rows("{e} # {o}"),
        rows("{e} {states} ! n {o}"),
        rows("{n} {l} {jj} {e}", "n l 2j spe"),
        rows("{i} {n} {c} {jj}/2 {e}", "# index n l j energy"),
        rows("{j},{e}", "j,energy"),
        rows("{jj}/2+\t{e}", "j\tE"),
        rows("{jj}/2+ {e} {states}", "state energy degeneracy"),
        rows("{e},{d}", "energy,(2j+1)/2"),
        rows("{e},{states}", "energy,degeneracy (fermions)"),
        *(rows("{e},{d}", f"Energy ({x}),d") for x in ("no pairing", "unpaired", "exp")),
        rows("{o},{e}", ",0"),
        rows("{o},{e}", "0,1"),
        "   eps  d\n2 -3.9 3\n0 -3.2 1\n3 2.1 2\n1 4.75 4\n",
        rows("{i} {e} {d}", "   eps  d"),
        rows("{o} {e} {states}", "      energy  degeneracy\norbit"),
        rows("{o};{e}", "Orbitale;Énergie (MeV)"),
        rows("{o},{e}", "Nivel,Energ\ufffda"),
        rows("{o} {e}", "Neutron single-particle energies (MeV)"),
        rows("{e} {d}", "Tight-binding energies of a ring"),
        rows("{o},{e}", "orbit,energy") + "\nSource: Brown et al.\n",
        rows("{o}\t\t{e}", "orbit\tenergy").replace("\t\t2.1", "\t2.1"),
        m_states("{jj} {mm} {e}", "2j 2m energy"),
        m_states("{o},{mm}/2,{e}", "orbit,m_j,energy"),
        m_states("{m} {e}", "m energy"),
        m_states("{jj} {m} {e}", "2j m energy", lowest=1),
        rows("level = {e} {d}"),
        rows("{o} = {e} MeV", "g = 0.2\nZ = 50"),
        rows("{o}: {e}"),
        rows("energy={e}, degeneracy={d}"),
        rows("{o} e = {e}"),
        f"L = 4\nlevels = {LEVELS}\ndegeneracy = {SLOTS}\ng = 0.3\n",
        json.dumps({"energies": LEVELS, "degeneracy": SLOTS}, indent=1),
        rows("{e}", "degeneracy = 3, 1, 2, 4"),
        rows("{z} MeV {d}", "pair energy  degeneracy"),
        rows("{z}MeV,{d}", "pair energy,degeneracy"),
        rows("{e} {d}", "# Cooper pair energy scale"),
        rows("{i},{e},{d}", "state,energy,degeneracy"),
        rows("{o} {e}", "Table 1\norbit energy"),
        rows("{o} {e}", "Neutron levels"),
        rows("{e} {d}", "# single-particle energies, not pair energies"),
        rows("{e},MeV,{d}", "energy,unit,degeneracy"),
        rows("x{i},{e},{d}", "label,energy,degeneracy") + "Total,-0.25,10\nmean,-0.06,2.5\n",
        rows("{o} {e} {states}") + "Sum 20\n",
        "4\n" + PLAIN,
        "4 10 2\n" + rows("{o} {e}"),
        "0d5/2,1s1/2,0d3/2,0f7/2\n" + ENERGIES.replace(" ", ","),
        "orbit 0d5/2 1s1/2 0d3/2 0f7/2\nenergy " + ENERGIES,
        rows("{e} ({o})") + "END\n",
        rows("{e} #{n}{c}{jj}"),
        rows("{e} d={d}"),
        rows("{e} {jj}", "# columns: energy, 2j"),
        rows("{j:.18e} {e:.18e}", "# j energy"),
        rows("{n} {l} {jj} {e}"),
        rows("{i} {n} {l} {j} {e}"),
        rows("{later} {n} {l} {j} {e} 0.01", "N n l j E error"),
        rows("{o} {e} {states}", "orbit energy capacity"),
        rows("{o} {z}", "orbit energy per pair"),
        rows(r"${o}$ & ${e}$ \\", r"orbit & $\epsilon$ (MeV) \\ \hline"),
        rows("[[level]]\nenergy = {e}\nj = {j}"),
        f"eps = np.array({LEVELS})\ntwo_j = 5 1 3 7\n",
        *(
            rows("{e} {d}", title)
            for title in ("# H = sum 2 eps_j N_j - g P+ P", "n = 4, e = 2", "name: [draft")
        ),
        rows("x{i},{e},{d}", "species,energy,degeneracy"),
    ],
)
def test_forms_of_a_table_of_shells(read, content):
    assert is_right(read(content))


@pytest.mark.parametrize(
    ("content", "slots"),
    [
        ("1s 0.5 2\n1p 1.5 6\n1d 2.5 10\n", [1, 3, 5]),
        ("1/2[521] 0.5\n7/2+[633] 1.5\n", [1, 1]),
        ("s1 0.5\ns2 1.5\n", [1, 1]),
        ("spin energy\nup 0.5\ndown 0.5\nup 1.5\ndown 1.5\n", [1, 1]),
        ("low 0.5 2\nmid 1.5 2\ntop 2.5 1\n", [2, 2, 1]),
        ("energy degeneracy\n1 1\n2 2\n3 3\n", [1, 2, 3]),
        ("degeneracy = 3\n0.5\n1.5\n", [3, 3]),
        ("slots = 2\n0.5\n1.5\n", [2, 2]),
        ("0h11/2 2.6\n", [6]),
        ("Γ 0.5\nΣ 1.5\nΔ 2.5\n", [1, 1, 1]),
        ("n=0 0.5\nn=1 1.5\n", [1, 1]),
        ("k=1/2 0.5\nk=3/2 1.5\n", [1, 1]),
        ("kx ky energy\n0 0 -4\n0 1 -2\n", [1, 1]),
    ],
)
def test_other_kinds_of_level(read, content, slots):
    assert read(content).degeneracy.tolist() == slots


@pytest.mark.parametrize(
    ("content", "orbits"),
    [
        (SNT, None),
        (SNT + "1 1 1 1 0 -2.5\n" * 100_000, None),
        (f"! spe\n2 {ENERGIES}\n{TERMS}", SP),
        (f"-2 {ENERGIES} 16. 18. 0.3\n{TERMS}", SPS),
        (f"{ENERGIES}\n{TERMS}", SPS),
        (f"-2 {BOTH.replace(' -3.2', chr(10) + '-3.2')} 16 18 0.3\n{TERMS}", SP_PN),
        (f"3 {BOTH}\n{TERMS}8 8 8 8 0 1 -2.0\n", SPS),
        (rows("p {o} {e}", levels=PROTONS) + rows("n {o} {e}"), None),
        (rows("π{o} {e}", levels=PROTONS) + rows("ν{o} {e}"), None),
        (rows("{o} {z} {e}", "orbit proton neutron"), None),
        (rows("{o} {z} {e}", "orbit p n"), None),
        (rows("{o} {z}", "Protons:") + rows("{o} {e}", "# neutron levels"), None),
    ],
    ids=range(12),
)
def test_files_with_two_species(read, content, orbits):
    file = read(content, orbits, species="neutron")
    assert is_right(file) and file.labels[0].endswith("d5/2")
    if not is_right(read(content, orbits, species="proton")):
        with pytest.raises(rgjax.InputError, match="choose with `species`"):
            read(content, orbits)
    else:
        assert is_right(read(content, orbits))


@pytest.mark.parametrize(
    ("content", "orbits", "message"),
    [
        (rows("{o} {e} 2"), None, "line 1: the degeneracy contradicts the orbits"),
        (rows("{o} {e}").replace("d3", "d7"), None, "line 3: there is no orbit 0d7/2"),
        (rows("{o} {e}").replace("1s1/2", "core"), None, "line 2: 'core' is no orbit"),
        (rows("{o} {e}") + rows("{o} {z}"), None, "listed twice"),
        (m_states("{o} {e}", ""), None, "listed twice; add a column `species` or `m`"),
        (m_states("{jj} {e}", "2j energy"), None, "listed twice"),
        (rows("e{i} = {e}\nd{i} = {d}"), None, "no key like e1"),
        (f"levels = {LEVELS}\n" + rows("d{i} = {d}"), None, "several pair slots"),
        *((rows("{z},{d}", f"E ({x}),d"), None, "are 2ε") for x in ("pairs", "MeV per pair", "2ε")),
        *(
            (rows("{o},{e}", f"orbit,{x}"), None, "other sign")
            for x in ("-E", "|E|", "E (binding)")
        ),
        *((rows("{e}", x), None, "other sign") for x in ("BE (MeV)", "binding", "-E")),
        (rows("{o} 2 {e}", "orbit l energy"), None, "line 3: the label contradicts"),
        (rows("{jj} {e}", "j energy"), None, "half an odd number"),
        (rows("{jj}/2+ {e}"), None, "could be j, or a deformed orbit's Ω"),
        (m_states("{jj} {mm} {e}", "2j 2m e").replace("5 -5 -3.9", "5 -5 -4"), None, "no partner"),
        (m_states("{jj} {mm} {e}", "2j 2m e", 1).replace("7 3 4.75\n", ""), None, "not all there"),
        (rows("{e} {d}", "Levels as pair energy estimates"), None, "could mean that .* 2ε"),
        (rows("{e} {states}", "# with weights 2j+1"), None, "all even"),
        (rows("{z} {d}", "# energies are doubled"), None, "could mean that .* 2ε"),
        (rows("{z},{d}", "2 x energy,deg"), None, "cannot tell what column"),
        (rows("{e} {states}", "# degeneracy includes spin"), None, "all even"),
        (rows("{e} {jj}", "# the energy and 2j of each shell"), None, "could mean that .* 2j;"),
        (rows("{o}({states}) {e}"), None, "could be j, or a deformed orbit's Ω"),
        (PLAIN + rows("{z} {d}", "# neutrons"), None, "line 5: .* which levels this heading"),
        (rows("{o} {e}") + "Source: Brown 2005\n", None, "line 5: has 3 column"),
        (rows("{e} MeV", "energy (keV)"), None, "mixes keV with MeV"),
        (rows("{e} MeV").replace("2.1 MeV", "2100"), None, "line 3"),
        (rows("x {e} {d}") + "total 1.0 12\n", None, "line 5: .* does not agree"),
        (rows("x,{e},{d}") + ",-0.25,10\n", None, "line 5: could be a row of totals"),
        (PLAIN + "-0.25 10\n", None, "line 5: could be a row of totals"),
        ("4 2\n" + PLAIN, None, "line 1: 4 2 could be a level or the number of levels"),
        (rows("level = {e}") + "5.5\n", None, "line 1: the 4 entries .* do not match"),
        ("low = 0.5\nhigh = 1.5\ng = 0.2\n", None, "holds no numbers in rows"),
        (f"levels = {LEVELS}\ndegeneracy = 1, 2\n", None, "do not match"),
        (" &FCI NORB=2,NELEC=2,\n &END\n 0.3 1 1 1 1\n", None, "FCIDUMP.*in a table"),
        ("Legend:  n  l  2j  tz  2n+l  HO-energy\nNumber: 1 0 0 1 -1 0 36.", None, "imsrg"),
        (SP, None, "NuShellX .sp file.*as `orbits`"),
        (SPS, None, "BIGSTICK .sps file"),
        (f"2 {ENERGIES}\n{TERMS}", None, "does not list its orbits"),
        (f"2 {ENERGIES} 0.5\n{TERMS}", SP, "not the energies of the 4 orbits"),
        (f"2 {ENERGIES} 1.5 2.5 3.5\n{TERMS}", SP, "not the energies of the 4 orbits"),
        ("1 -3.9 16 18 0.3\n1 1 1 1 0 1 -2.5\n", SP, "not the energies of the 4 orbits"),
        (f"2 {ENERGIES}\n2 2 2 2 4 1 -1.0\n", SP, "line 2: .* 1s1/2 at J = 4, which cannot be"),
        (f"2 {ENERGIES}\n{TERMS}", SP.replace("4 1 3 7", "4 1 3 3"), "no orbit with l = 3"),
        (f"2 {ENERGIES}\n{TERMS}", SPS.replace("\n4\n", "\n5\n"), "ends before"),
        (f"2 {ENERGIES}\n{TERMS}", PLAIN, "is no .sp or .sps file"),
        (SNT, SP, "lists its own"),
        (SNT.replace("\n8 0\n", "\n8 10 20.0\n"), None, "depend on the mass"),
        (SNT.replace("\n8 0\n", "\n9 0\n1 3 0.2\n"), None, "mixes orbits 1 and 3"),
        (SNT.replace("\n8 0\n", "\n7 0\n"), None, "no energy for 0f7/2"),
        (SNT.replace("4 4 8 8", "3 5 8 8"), None, "line 6: .* come first"),
    ],
)
def test_what_contradicts_itself_or_is_unclear_is_refused(read, content, orbits, message):
    with pytest.raises(rgjax.InputError, match=message):
        read(content, orbits)


@seeded
@given(
    content=st.sampled_from(
        [
            SNT,
            f"-2 {ENERGIES} 16 18 0.3\n{TERMS}",
            rows("{o} = {e} MeV"),
            rows("{o},{e},{d}"),
            m_states("{jj} {mm} {e}", "2j 2m e"),
            f"levels = {LEVELS}\ndegeneracy = {SLOTS}",
        ]
    ),
    edits=st.lists(
        st.tuples(
            st.integers(0, 400), st.integers(0, 9), st.sampled_from([*" \n=,-09[/#", "", "j"])
        ),
        max_size=3,
    ),
)
def test_a_damaged_file_gives_levels_or_a_message(read, content, edits):
    orbits = SP if content.startswith("-2") else None
    for place, length, piece in edits:
        start = place % (len(content) + 1)
        content = content[:start] + piece + content[start + length :]
    try:
        with warnings.catch_warnings(action="ignore"):
            file = read(content, orbits, species="neutron" if "!" in content else None)
    except rgjax.InputError as error:
        assert "levels.txt" in str(error)
    else:
        assert np.isfinite(file.levels).all() and (file.degeneracy > 0).all()


@pytest.mark.parametrize(
    ("start", "piece", "end"),
    [("", "a", "="), ("", "1", "x"), ("0.5", " ", "2"), ("a =", " ,", "x"), ("e", "1", "a = 1")],
)
def test_a_long_line_takes_no_quadratic_time(read, start, piece, end):
    began = time.process_time()
    with contextlib.suppress(rgjax.InputError):
        read(start + piece * 100_000 + end + "\n0.5\n1.5\n")
    assert time.process_time() - began < 5


def test_workbooks(tmp_path, monkeypatch):
    path, book = tmp_path / "shells.xlsx", openpyxl.Workbook()

    def saved(**options):
        book.save(path)
        return rgjax.read_levels(path, **options)

    for row in (["Shells of a nucleus"], [], [None, "j", "Energy (MeV)"]):
        book.active.append(row)
    for level, (*_, twice_j) in zip(LEVELS, ORBITS, strict=True):
        book.active.append([None, twice_j / 2, level])
    assert is_right(saved())
    other = book.create_sheet("other")
    other.append([1.234])
    assert saved(sheet="other").levels.tolist() == [1.234] and is_right(saved(sheet="Sheet"))
    assert saved(sheet="other", decimal="comma").levels.tolist() == [1.234]
    for row, sheet, message in (
        ([2.5], None, "several sheets; choose with `sheet` among Sheet, other"),
        ([datetime.date(2026, 7, 2), 1.5], "other", "line 3: has a date"),
    ):
        other.append(row)
        with pytest.raises(rgjax.InputError, match=message):
            saved(sheet=sheet)
    other["B1"] = "=2*A1"
    with pytest.raises(rgjax.InputError, match="line 1: has a formula"):
        saved(sheet="other")
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(rgjax.InputError, match="not a readable workbook"):
        rgjax.read_levels(path)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(rgjax.InputError, match='extra "xlsx"'):
        rgjax.read_levels(path)


def test_a_file_serves_as_levels_with_its_state(read):
    file = read("energy degeneracy pairs\n0.5 2 0\n1.5 1 1\n")
    expected = exact.diagonalise(*file[:1], 0.3, 1, file.degeneracy)[0]
    assert rgjax.solve(file, 0.3, 1).energy == pytest.approx(expected[1])
    assert rgjax.lowest(file, 0.3, 2).energy[0] == pytest.approx(expected[0])


def test_flags_and_config_keys(cli):
    Path("in").mkdir()
    Path("in/pn.sp").write_text(SP_PN)
    Path("in/pn.int").write_text(f"2 {BOTH}\n{TERMS}")
    keys = 'levels = "pn.int"\norbits = "pn.sp"\nspecies = "neutron"\nrapidities = false\n'
    Path("in/run.toml").write_text(keys + "pairs = 2\ng = 0.2\n")
    expected = f"{exact.diagonalise(LEVELS, 0.2, 2, SLOTS)[0][0]:.11g}"
    flags = "--levels in/pn.int --orbits in/pn.sp --species neutron --pairs 2 --g 0.2"
    for out in (cli(f"solve {flags}").out, cli("run in/run.toml").out):
        assert expected in out and "two-body terms are not used" in out and "neutrons" in out


@pytest.fixture
def spectra(tmp_path):
    def spectra(content, **options):
        (tmp_path / "spectra.csv").write_text(content)
        return SpectraFile(tmp_path / "spectra.csv", **options)

    return spectra


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("seed,e1,e2\n17,0.5,1.5\n4,0.25,2\n", {}),
        ("# level_0 level_1 id\n0.5 1.5 17\n0.25 2 4\n", {}),
        ("sample_id;low;high\nA;0,5;1,5\nB;0,25;2\n", {}),
        (",z[0],z[1]\n0,1,3\n1,0.5,4\n", {}),
        ("f,g\n0.5,1.5\n0.25,2\n", {}),
        ("e1,e2,g\n0.5,1.5,0.3\n0.25,2,0.4\n", {"columns": ["energy", "energy", "skip"]}),
        ("z1 (MeV),z2 (MeV)\n1,3\n0.5,4\n", {}),
        ("0d5/2 (MeV),1s1/2 (MeV)\n0.5,1.5\n0.25,2\n", {}),
        ("# columns: seed, e1, e2\n# made today\n17 0.5 1.5\n4 0.25 2\n", {}),
        ("# seed 42\n0.5 1.5\n0.25 2\n", {}),
        ("Sample A\n0.5 1.5\n0.25 2\n", {}),
        (",0,1\n7,0.5,1.5\n3,0.25,2\n", {}),
        ("   e1  e2\n0 0.5 1.5\n1 0.25 2\n", {}),
        ("s1,s2\n0.5,1.5\n0.25,2\n", {}),
        ("run 0d5/2 1s1/2\n1 0.5 1.5\n2 0.25 2\n", {}),
    ],
)
def test_named_columns_of_a_spectra_file(spectra, content, options):
    file = spectra(content, **options)
    assert file.rows(0, 2).tolist() == [[0.5, 1.5], [0.25, 2]]
    assert np.array_equal(file.degeneracy, [3, 1] if "/2" in content else None)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("g,a,b\n0.3,0.5,1.5\n0.4,0.25,2\n", "the column 'g' is no level"),
        ("e1 (MeV),e2 (MeV),g (MeV)\n0.5,1.5,0.1\n0.25,2,0.2\n", "the column 'g' is no level"),
        ("e1 e2 spacing\n0.5 1.5 1\n0.25 2 1.75\n", "the column 'spacing' is no level"),
        ("1,2,3\n0.5,1.5,2.5\n0.25,2,3\n", "could be a header"),
        ("17 0.5 1.5\n4 0.25 2\n", "column 1 could be an index or a seed"),
        ("0.5 1.5 1.7e+01\n0.25 2 4.0e+00\n", "column 3 could be an index or a seed"),
        ("0.5 17 1.5\n0.25 4 2\n", "column 2 could be an index or a seed"),
        ("42 0.5 1.5\n42 0.25 2\n", "column 1 could be an index or a seed"),
        ("# id e1 e2\n0.5 1.5\n0.25 2\n", "names 3 columns, but line 2 has 2"),
        ("# pair energies\n0.5 1.5\n0.25 2\n", "could mean that the energies are 2ε"),
        ("Run of tin\n0.5 1.5 2\n0.25 2 3.5\n", "'Run' could hold levels"),
        ("beta a b\n0.1 0.5 1.5\n0.2 0.25 2\n", "the column 'beta' is no level"),
    ],
)
def test_columns_of_a_spectra_file_that_are_in_doubt(spectra, content, message):
    with pytest.raises(rgjax.InputError, match=message):
        spectra(content)
