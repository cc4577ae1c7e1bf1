"""Makes `--help` show a value as N or PATH, where Typer would show its Python type."""

import re
from functools import partial
from typing import Any

from typer.core import TyperCommand, TyperGroup

_VALUE_NAMES = {
    "bool": None,
    "str": "TEXT",
    "int": "N",
    "float": "NUMBER",
    "path": "PATH",
    "file": "FILE",
    "directory": "DIR",
    "%y-%m-%d": "YYYY-MM-DD",
}


class PlainCommand(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _plainly_named(super().get_params(ctx))

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = (parameter for parameter in self.params if parameter.param_type_name == "argument")
        return ["[OPTIONS]", *map(_usage, arguments)]


class PlainGroup(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _plainly_named(super().get_params(ctx))


def _plainly_named(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        parameter.display_type_rich = partial(_value_name, parameter)
    return parameters


def _value_name(parameter: Any, ctx: Any) -> str | None:
    if parameter.param_type_name == "argument":
        return None
    name: str = parameter.metavar or re.sub(r"^<(list\[)?|( range)?\]?>$", "", parameter.display_type(ctx))
    return name if parameter.metavar else _VALUE_NAMES.get(name.lower(), name)


def _usage(argument: Any) -> str:
    name: str = (argument.metavar or argument.name.upper()).strip("[].")
    return (name if argument.required else f"[{name}]") + "..." * bool(argument.nargs != 1)
