"""TOML configs, read into a msgspec schema with messages that name the key."""

import difflib
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from rgjax._errors import InputError
from rgjax._files.results import check_format_version
from rgjax._files.text import read_text

Schema = TypeVar("Schema", bound=msgspec.Struct)

_QUOTED_PATH = re.compile(r'^\s*(?:levels|spectra)\s*=\s*"[^"\n]*"', re.MULTILINE)
_BACKSLASH = re.compile(r"\\\\?(?!u[0-9a-fA-F]{4})")


def read_config(path: Path, schema: type[Schema]) -> Schema:
    # To TOML, the Windows path "data\new.csv" holds a newline.
    text = _QUOTED_PATH.sub(lambda line: _BACKSLASH.sub("/", line[0]), read_text(path))
    try:
        settings = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_faulty_line(text, error)}") from None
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
            raise InputError(f"unknown key `{key}`; {hint}")
    try:
        return msgspec.convert(settings, schema)
    except msgspec.ValidationError as error:
        cause, _, key = str(error).partition(" - at `$.")
        cause = cause.replace("Object missing required field", "missing the key")
        cause = cause.replace("Object contains unknown field", "unknown key")
        key = key.rstrip("`")
        if "enum value" in cause:
            cause = f"{settings.get(key)!r} is not one of {', '.join(_choices(schema, key))}"
        cause = cause[0].lower() + cause[1:].replace(" | null", "")
        raise InputError(f"{key}: {cause}" if key else cause) from None


def _choices(schema: type[msgspec.Struct], key: str) -> list[str]:
    described: Any = msgspec.inspect.type_info(schema)
    kinds = [field.type for field in described.fields if field.name == key]
    options = [option for kind in kinds for option in getattr(kind, "types", [kind])]
    return [str(value) for option in options for value in getattr(option, "values", [])]


def _faulty_line(text: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r"line (\d+)", str(error))
    if place is None:
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip()
    odd = "" if line.isascii() else "; outside text, use plain quotes, spaces and minus signs"
    return f", in {line[:60]!r}{odd}"
