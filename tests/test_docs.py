"""Runs the examples of README.md and docs/, each page in an empty folder with a copy of configs/.

- `python` blocks of a page share one namespace, and `pycon` blocks are doctests in it.
- In `sh` and `bash` blocks, each line that starts with `rgjax` is run and must succeed. In
  `console` blocks, commands start with `$ `, and what follows one is its output; `...` matches
  anything there.
- Other commands (installs, SLURM, benchmarks) are not run, but a script, a timing job or a
  make target that they name must exist.
- `<!-- not run: REASON -->` above a block leaves it out.
- `<!-- file: NAME -->` above a block saves it under that name.

The tutorials are run by `make docs`, which puts their output into the site.
"""

import doctest
import re
import shlex
import shutil
from pathlib import Path

import matplotlib
import pytest

from experiments.timing.jobs import GROUPS, JOBS
from tests.command_line import ROOT
from tools.code_blocks import BLOCK, blocks

pytest_plugins = ["tests.command_line"]

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SHELLS = ("sh", "bash", "shell", "console")
MATCHING = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
SLOW = (
    "api.md",
    "bethe-systems.md",
    "command-line.md",
    "dynamics.md",
    "hyperbolic.md",
    "root-finders.md",
    "thermal.md",
    "tunnelling.md",
    "yang-yang.md",
)
TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))
each_page = pytest.mark.parametrize("page", PAGES + TUTORIALS, ids=lambda page: page.name)


def commands(block):
    """Yield each command's words, and the output shown for it."""
    text = block.text.replace("\\\n", " ")
    entries = re.split(r"(?m)^\$ ", text)[1:] if block.language == "console" else text.split("\n")
    for entry in entries:
        command, _, shown = entry.partition("\n")
        if re.match(r"\s*(\S*/)?rgjax\s", command):
            yield shlex.split(command, comments=True)[1:], shown


def run_page(page, cli):
    namespace = {"__name__": "__main__"}
    for block in blocks(page.read_text(encoding="utf-8")):
        if block.note.startswith("not run:"):
            continue
        if block.note.startswith("file:"):
            Path(block.note.removeprefix("file:").strip()).write_text(block.text, encoding="utf-8")
        elif block.language in ("python", "py"):
            exec(compile("\n" * block.line + block.text, page, "exec"), namespace)
        elif block.language == "pycon":
            test = doctest.DocTestParser().get_doctest(block.text, {}, "", str(page), block.line)
            test.globs = namespace
            assert (
                not doctest.DocTestRunner(optionflags=MATCHING).run(test, clear_globs=False).failed
            )
        elif block.language in SHELLS:
            for words, shown in commands(block):
                redirected = words[-2:-1] == [">"]
                out = cli(words[:-2] if redirected else words).out
                if redirected:
                    Path(words[-1]).write_text(out, encoding="utf-8")
                assert not shown or doctest.OutputChecker().check_output(shown, out, MATCHING), out


@pytest.mark.parametrize(
    "page",
    [pytest.param(x, id=x.name, marks=[pytest.mark.slow] * (x.name in SLOW)) for x in PAGES],
)
def test_examples_run(page, cli):
    matplotlib.use("agg")
    shutil.copytree(ROOT / "configs", "configs")
    run_page(page, cli)


@each_page
def test_what_a_page_names_exists(page):
    text = page.read_text(encoding="utf-8")
    prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", text))
    paths = [page.parent / link for link in re.findall(r"\]\(([^)#:\s]+)[)#]", prose)]
    paths += [ROOT / name for name in re.findall(r"\b(?:experiments|configs)/[\w/-]+\.\w+", text)]
    for module in re.findall(r"python -m ((?:experiments|tests)\.[\w.]+)", text):
        path = ROOT.joinpath(*module.split("."))
        paths.append(path / "__main__.py" if path.is_dir() else path.with_suffix(".py"))
    for words in re.findall(r"python -m experiments\.timing ([^`\n]*)", text):
        assert set(re.sub(r"--\S+ \S+", "", words).split()) <= {*GROUPS, *JOBS}
    # The site makes its reference from the docstrings, and checks the links to that itself.
    assert [path for path in paths if not path.exists() and "reference" not in path.parts] == []
    targets = set(re.findall(r"(?m)^([\w-]+):", (ROOT / "Makefile").read_text()))
    shell = "".join(block.text for block in blocks(text) if block.language in SHELLS)
    assert set(re.findall(r"(?m)^(?:\$ )?make ([a-z-]+)", shell)) <= targets


@pytest.mark.parametrize(
    "example",
    [
        "```python\nassert False\n```",
        "1. Indented:\n\n   ```python\n   assert False\n   ```",
        "```pycon\n>>> 1 + 1\n3\n```",
        "```sh\nrgjax run absent.toml\n```",
        "```console\n$ rgjax --version\nrgjax 0\n```",
    ],
)
def test_a_broken_example_is_noticed_unless_left_out(cli, example):
    page = Path("page.md")
    page.write_text(example)
    with pytest.raises(AssertionError):
        run_page(page, cli)
    page.write_text(example.replace("```", "<!-- not run: broken -->\n```", 1))
    run_page(page, cli)
