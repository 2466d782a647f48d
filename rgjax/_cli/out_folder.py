"""A command's folder, which holds one whole result and loses nothing that is the user's own."""

import contextlib
import dataclasses
import functools
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from rgjax._errors import InputError
from rgjax._files.own_files import own_files
from rgjax._files.sweep_folder import CHUNKS_NAME, PENDING_NAME, SWEEP_NAME
from rgjax._runtime import folders
from rgjax._runtime.folders import RECORD_NAME
from rgjax._runtime.interrupts import provisional

_MOST_FOLDERS = 10**5
DEFAULT_PARENT = Path("results")


@dataclasses.dataclass(frozen=True)
class Draft:
    """A result in the making. `draft / name` is where to write a file, in the subfolder `hidden`.

    A draft prints as the `folder` that its files will move to.
    """

    folder: Path
    hidden: Path

    def __truediv__(self, name: str) -> Path:
        return self.hidden / name

    def __str__(self) -> str:
        return str(self.folder)


@contextlib.contextmanager
def claimed(wanted: Path, *, is_numbered: bool = False, job: str = "") -> Iterator[Draft]:
    """Make the folder before the work starts, and take it away again if nothing was written."""
    with contextlib.ExitStack() as stack:
        if is_numbered or not wanted.exists():
            wanted = stack.enter_context(provisional(lambda: _new_folder(wanted, is_numbered)))
        elif not wanted.is_dir():
            raise InputError(f"--out: {wanted} is a file, not a folder")
        hidden = stack.enter_context(folders.claimed(wanted, job))
        if not job:
            folders.remove_stale(wanted / CHUNKS_NAME)
        yield Draft(wanted, hidden)


@contextlib.contextmanager
def output_folder(
    out: Path | None, name: str, files: Sequence[str], overwrite: bool
) -> Iterator[Draft]:
    """The `files` that the block writes appear together at its end, in place of any result."""
    is_numbered = out is None and not overwrite
    with (
        claimed(out or DEFAULT_PARENT / name, is_numbered=is_numbered) as draft,
        contextlib.ExitStack() as stack,
    ):
        folder, hidden = draft.folder, draft.hidden
        replaced_files(folder, files, overwrite)
        for file in (RECORD_NAME, *files):
            stack.enter_context(provisional(functools.partial(hidden.joinpath, file)))
        try:
            yield draft
            folders.write_record(hidden, written := sorted(os.listdir(hidden)))
        except OSError as error:
            error.filename = error.filename and str(error.filename).replace(
                f"{hidden}", f"{folder}"
            )
            raise
        try:
            publish(folder, hidden, [RECORD_NAME, *written], overwrite)
        except InputError as error:
            # The folder has changed during the work, which must not be lost for that.
            spare = _new_folder(folder / (name or "result"), is_numbered=True)
            publish(spare, hidden, [RECORD_NAME, *written], overwrite)
            raise InputError(f"{error}. The new result is in {spare}") from None


def require_ours(folder: Path, names: Sequence[str]) -> list[str]:
    """Refuse to write these names over a user's files. Return those of the folder's result."""
    # Listed first, since another task of a sweep may be writing its description and then these.
    taken = [x for x in names if x != RECORD_NAME and os.path.lexists(folder / x)]
    own = own_files(folder, names)
    if foreign := set(taken) - set(own):
        raise InputError(
            f"{folder / min(foreign)} is not from a command of rgjax, or was changed since, so "
            "even --overwrite leaves it alone; move it, or use another --out"
        )
    return own


def replaced_files(folder: Path, names: Sequence[str], overwrite: bool) -> list[str]:
    """The files that must go for a result of these names, if they may."""
    own = require_ours(folder, names)
    if not overwrite and (own or (folder / PENDING_NAME / SWEEP_NAME).exists()):
        listed = f"{', '.join(own[:8])}{', ...' if own[8:] else ''}" or "an unfinished sweep"
        raise InputError(
            f"{folder} holds a result ({listed}); pass --overwrite to delete it, or another --out"
        )
    return own


def publish(folder: Path, source: Path, names: Sequence[str], overwrite: bool) -> None:
    """Move a whole result from a subfolder into the folder."""
    old = replaced_files(folder, names, overwrite)
    record = [RECORD_NAME] if (folder / RECORD_NAME).exists() else []
    folders.exchange(folder, [*record, *old], source, names)
    shutil.rmtree(folder / PENDING_NAME, ignore_errors=True)


def _new_folder(wanted: Path, is_numbered: bool) -> Path:
    """A numbered folder takes the first free name of name, name-2, name-3, …"""
    if not is_numbered:
        wanted.mkdir(parents=True, exist_ok=True)
        return wanted
    wanted.parent.mkdir(exist_ok=True)
    for attempt in range(1, _MOST_FOLDERS + 1):
        folder = wanted if attempt == 1 else wanted.with_name(f"{wanted.name}-{attempt}")
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            return folder
    raise InputError(f"{wanted.parent} holds {_MOST_FOLDERS:,} runs of {wanted.name}; use --out")
