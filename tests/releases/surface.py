"""Prints the public surface of the rgjax that it imports, as JSON.

Each JSON file here is its output for the release of that commit. Never write one again with later
code: they stand for users' programs.
"""

import dataclasses
import enum
import importlib
import inspect
import json
import sys
import typing

import rgjax


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [
        [x.name, x.kind is x.KEYWORD_ONLY, None if x.default is x.empty else repr(x.default)]
        for x in found
    ]


def members(kind):
    """The fields in their order, and the public methods and properties."""
    if issubclass(kind, enum.Enum):
        return {"fields": [f"{x.name} = {x.value}" for x in kind], "methods": {}}
    is_dataclass = dataclasses.is_dataclass(kind)
    fields = [x.name for x in dataclasses.fields(kind)] if is_dataclass else []
    methods = {
        name: parameters(x) if inspect.isfunction(x) else []
        for name, x in inspect.getmembers(kind)
        if not name.startswith("_") and (inspect.isfunction(x) or isinstance(x, property))
    }
    return {"fields": fields or list(getattr(kind, "_fields", ())), "methods": methods}


def flags():
    import typer

    commands = typer.main.get_command(importlib.import_module("rgjax._cli.app").app).commands
    return {name: [x.opts[0] for x in command.params] for name, command in commands.items()}


def surface(module=rgjax, prefix=""):
    found = {}
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            found |= surface(value, f"{name}.")
        elif isinstance(value, type):
            found[prefix + name] = members(value)
        elif inspect.isfunction(value):
            found[prefix + name] = {"parameters": parameters(value)}
            result = typing.get_type_hints(value).get("return")
            if inspect.isclass(result) and result.__module__.startswith("rgjax"):
                found[prefix + name] |= members(result)
        else:
            found[prefix + name] = {}
    return found


if __name__ == "__main__":
    entries = surface() | {f"rgjax {name}": {"flags": own} for name, own in flags().items()}
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
