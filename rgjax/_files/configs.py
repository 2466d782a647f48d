"""TOML configs, read into a msgspec schema with messages that name the key."""

import difflib
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

import msgspec

from rgjax._errors import InputError
from rgjax._files.text import read_text
from rgjax._results.saved import check_format_version

Schema = TypeVar("Schema", bound=msgspec.Struct)

_QUOTED_PATH = re.compile(r'^\s*(?:levels|orbits|spectra|couplings)\s*=\s*"[^"\n]*"', re.MULTILINE)
_BACKSLASH = re.compile(r"\\\\?(?!u[0-9a-fA-F]{4})")


def read_config(path: Path, schema: type[Schema]) -> Schema:
    text = read_text(path)
    try:
        # To TOML, the Windows path "data\new.csv" holds a newline.
        settings = tomllib.loads(_QUOTED_PATH.sub(lambda line: _BACKSLASH.sub("/", line[0]), text))
    except (ValueError, RecursionError) as error:
        place = re.search(r"\(at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:60] if place else ""
        fault = f"{error}, in {line!r}" if line else error
        remedy = "" if line.isascii() else "; type plain quotes, spaces and minus signs"
        raise InputError(f"{path} is not valid TOML: {fault}{remedy}") from None
    for key, value in settings.items():
        if "\ufffd" in str(value):
            raise InputError(f"{path}: `{key}` has letters that are not UTF-8; save it as UTF-8")
    if isinstance(version := settings.get("format_version"), int):
        check_format_version(version, path)
    try:
        return convert(settings, schema)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def convert(settings: Mapping[str, object], schema: type[Schema]) -> Schema:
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
    fields = getattr(msgspec.inspect.type_info(schema), "fields", [])
    kinds = [field.type for field in fields if field.name == key]
    options = [option for kind in kinds for option in getattr(kind, "types", [kind])]
    values = [str(value) for option in options for value in getattr(option, "values", [])]
    return values + [option.tag for option in options if getattr(option, "tag", None)]
