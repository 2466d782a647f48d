"""MkDocs hooks: they write the reference from the public names, and run the tutorials.

A tutorial's `python` blocks share one namespace, in an empty folder. What a block prints, and any
figure that it leaves open, go below it on the page. An error or a warning fails the build.
"""

import contextlib
import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import matplotlib
from code_blocks import Block, blocks
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import rgjax

# A name goes to the page of the module or folder that defines it, or else to the last page.
_PAGES = {
    "eigenstates": ("One eigenstate", "_solvers.solve _solvers.sweep _pairing _observables"),
    "many-states": ("Many states", "_solvers _states"),
    "ensemble": ("Temperature and level densities", "_ensemble"),
    "overlaps": ("Overlaps, quenches and tunnelling", "_overlaps _dynamics"),
    "operators": ("Operators and certificates", "_operators _proofs"),
    "variational": ("Variational states", "_variational"),
    "spins": ("Spin models", "_spins"),
    "bethe": ("Other Bethe systems", "_bethe"),
    "comparison": ("Comparing root finders", "_compare"),
    "common": ("Results, files and errors", ""),
}
_MODULES = ("plots", "presets", "roots", "typing", "yang_yang")


def _reference() -> Iterator[tuple[str, str]]:
    """Each page's name and text. Functions come before their results."""
    homes = {folder: page for page, (_, folders) in _PAGES.items() for folder in folders.split()}
    texts = {page: f"# {title}\n" for page, (title, _) in _PAGES.items()}
    for name in sorted(set(rgjax.__all__) - set(_MODULES), key=lambda x: (x[0].isupper(), x)):
        place = getattr(getattr(rgjax, name), "__module__", "").removeprefix("rgjax.")
        page = homes.get(place) or homes.get(place.partition(".")[0], "common")
        texts[page] += f"\n::: rgjax.{name}\n"
    yield from texts.items()
    for name in _MODULES:
        module = getattr(rgjax, name)
        members = sorted(module.__all__, key=lambda x: (x[0].isupper(), x))
        entries = "".join(f"\n::: rgjax.{name}.{member}\n" for member in members)
        yield name, f"# rgjax.{name}\n\n{module.__doc__}\n{entries}"


def _output_of(block: Block, namespace: dict, path: str, figures: dict[str, bytes]) -> str:
    from matplotlib import pyplot

    if block.note.startswith("file:"):
        Path(block.note.removeprefix("file:").strip()).write_text(block.text, encoding="utf-8")
    if block.language != "python":
        return ""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile("\n" * block.line + block.text, path, "exec"), namespace)
    text = printed.getvalue() and f"\n\n```{{.text .output}}\n{printed.getvalue().rstrip()}\n```"
    for number in pyplot.get_fignums():
        name, image = f"{PurePosixPath(path).stem}-{len(figures) + 1}.png", io.BytesIO()
        pyplot.figure(number).savefig(image, format="png", dpi=110, bbox_inches="tight")
        figures[name] = image.getvalue()
        text += f"\n\n![The figure that this code draws]({name})"
    pyplot.close("all")
    return text


def _executed(path: str, page: str) -> tuple[str, dict[str, bytes]]:
    """The page with its output, and its figures by name."""
    namespace, figures, parts, done = {"__name__": "__main__"}, {}, [], 0
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block in blocks(page):
            with warnings.catch_warnings(action="error", category=UserWarning):
                parts += [page[done : block.end], _output_of(block, namespace, path, figures)]
            done = block.end
    return "".join([*parts, page[done:]]), figures


def on_files(files: Files, config: MkDocsConfig) -> Files:
    matplotlib.use("agg")
    for name, text in _reference():
        files.append(File.generated(config, f"reference/{name}.md", content=text))
    for file in [x for x in files if re.fullmatch(r"tutorials/.*\.md", x.src_uri)]:
        file.content_string, figures = _executed(file.src_uri, file.content_string)
        for name, image in figures.items():
            files.append(File.generated(config, f"tutorials/{name}", content=image))
    return files
