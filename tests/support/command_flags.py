"""The commands' arguments and flags as data. Run as a program, it prints them for a fixture."""

import json
from enum import Enum

import typer.main

import glucast.commands
import glucast_training.commands
from glucast.commands.running import build_app


def command_flags():
    packages = {"glucast": glucast.commands, "glucast-train": glucast_training.commands}
    found = {}
    for program, package in packages.items():
        root = typer.main.get_command(build_app(package, ""))
        found[program] = _flags(root)
        found |= {f"{program} {name}": _flags(each) for name, each in root.commands.items()}
    return found


def _flags(command):
    flags, position = {}, 0
    for parameter in command.params:
        names = parameter.opts + parameter.secondary_opts
        if parameter.param_type_name == "argument":
            position += 1
            names = [f"argument {position}"]
        kind = parameter.type_descriptor.annotation
        is_choice = isinstance(kind, type) and issubclass(kind, Enum)
        for name in names:
            flags[name] = {
                "type": "choice" if is_choice else kind.__name__,
                "choices": [each.value for each in kind] if is_choice else [],
                "many": parameter.multiple or parameter.nargs == -1,
                "required": parameter.required,
            }
    return flags


if __name__ == "__main__":
    print(json.dumps(command_flags(), indent=1))
