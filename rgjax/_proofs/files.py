"""The checker's verdict on a file, in rgjax's errors. This loads no JAX."""

import os
import zipfile
from pathlib import Path
from typing import Any

from rgjax._checker import claim, verdict
from rgjax._errors import InputError, SolveError
from rgjax._numerics.balls import precision
from rgjax._results import saved

NAME = "certificate.json"


def _document(file: Path) -> dict[str, Any]:
    if not zipfile.is_zipfile(file):
        return claim.read(file)
    with zipfile.ZipFile(file) as archive:
        # NumPy spends four bytes on a character, and the rapidities stand there twice.
        if sum(entry.file_size for entry in archive.infolist()) > 10 * claim.MOST_BYTES:
            raise claim.Unreadable("it is larger than any certificate")
    if (result := saved.read(file)).kind != "certificate":
        raise claim.Unreadable(f"it holds the result of {result.kind}, which has no proof")
    document = claim.parsed(str(result.arrays.get("text")))
    if str(result.arrays.get("energy")) != document.get("energy"):
        raise claim.Rejected("its energy is not that of its proof")
    return document


def verified(path: str | os.PathLike[str]) -> tuple[dict[str, Any], str]:
    """The entries of a certificate whose proof holds, and what it proves."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a certificate's file, not {path!r:.60}")
    file = Path(path).expanduser()
    file = file / NAME if file.is_dir() else file
    try:
        document = _document(file)
        with precision(64):
            return document, verdict.check(document)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror or error}") from None
    except (claim.Unreadable, zipfile.BadZipFile) as error:
        raise InputError(
            f"{file} is damaged, or is no certificate: {error}; `rgjax certify` writes one"
        ) from None
    except claim.Rejected as error:
        raise SolveError(f"{file} is REJECTED: {error}") from None
