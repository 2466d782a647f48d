"""TOML configs, read into a msgspec schema with messages that name the key."""

import difflib
import re
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from rgjax._errors import InputError
from rgjax._files.levels import cells
from rgjax._files.text import MEGABYTE, code_page, decode, is_unicode, read_bytes
from rgjax._results.saved import check_format_version

Schema = TypeVar("Schema", bound=msgspec.Struct)

_MOST_CORRECTED_LINES = 100
_QUOTED_PATH = re.compile(r'^\s*(?:levels|orbits|spectra|couplings)\s*=\s*"[^"\n]*"', re.MULTILINE)
_BACKSLASH = re.compile(r"\\\\?(?!u[0-9a-fA-F]{4})")


def read_config(path: Path, schema: type[Schema]) -> Schema:
    content = read_bytes(path, MEGABYTE)
    text = decode(content, path)
    if not is_unicode(content):
        guess = f"{path} is not UTF-8, so its letters are read as {code_page()}"
        warnings.warn(f"{guess}; if they come out wrong, save it as UTF-8", stacklevel=2)
    settings = _parse(text.split("\n"), path)
    if isinstance(version := settings.get("format_version"), int):
        check_format_version(version, path)
    try:
        return convert(settings, schema)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def convert(settings: Mapping[str, Any], schema: type[Schema]) -> Schema:
    known = schema.__struct_fields__
    for key in settings:
        if key not in known:
            close = difflib.get_close_matches(key.lower(), known, n=1)
            hint = f"did you mean `{close[0]}`?" if close else f"the keys are {', '.join(known)}"
            hint = getattr(schema, "hints", {}).get(key, hint)
            raise InputError(f"unknown key `{key}`; {hint}")
    try:
        return msgspec.convert(settings, schema)
    except msgspec.ValidationError as error:
        cause, _, key = str(error).partition(" - at `$.")
        cause = cause.replace("Object missing required field", "missing the key")
        cause = cause.replace("Object contains unknown field", "unknown key")
        key = key.rstrip("`")
        wrong = re.fullmatch(r"Invalid (?:enum )?value (.*)", cause)
        if wrong and (choices := _choices(schema, key.split(".")[0])):
            cause = f"{wrong[1]} is not one of {', '.join(choices)}"
        cause = cause[0].lower() + cause[1:].replace(" | null", "")
        raise InputError(f"{key}: {cause}" if key else cause) from None


def _choices(schema: type[msgspec.Struct], key: str) -> list[str]:
    described: Any = msgspec.inspect.type_info(schema)
    kinds = [field.type for field in described.fields if field.name == key]
    options = [option for kind in kinds for option in getattr(kind, "types", [kind])]
    values = [str(value) for option in options for value in getattr(option, "values", [])]
    return values + [option.tag for option in options if getattr(option, "tag", None)]


def _parse(lines: list[str], path: Path) -> dict[str, Any]:
    """Parse TOML. Typographic quotes, spaces and minus signs are replaced where they break it."""
    for _ in range(_MOST_CORRECTED_LINES):
        # To TOML, the Windows path "data\new.csv" holds a newline.
        text = _QUOTED_PATH.sub(lambda line: _BACKSLASH.sub("/", line[0]), "\n".join(lines))
        try:
            return tomllib.loads(text)
        except RecursionError:
            raise InputError(f"{path} is nested too deeply") from None
        except ValueError as error:
            place = re.search(r"\(at line (\d+)", str(error))
            index = int(place[1]) - 1 if place else -1
            fault = f"{error}, in {lines[index].strip()[:60]!r}" if place else str(error)
            if cells.plain(lines[index]) == lines[index]:
                break
            lines[index] = cells.plain(lines[index])
    raise InputError(f"{path} is not valid TOML: {fault}")
