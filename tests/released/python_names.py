"""A module's public names, with each class's members and each signature."""

import ast
import inspect
import logging
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from types import ModuleType
from typing import Any, TypeVar

from tests.released.record import Section

_NOT_CALLED_BY_USERS = {"__init__", "__new__", "__post_init__", "__init_subclass__"}


def defined_in(module: ModuleType) -> list[str]:
    """Names that it only imports are left out, unless it lists them in `__all__`."""
    names = [*_bound_by(_statements(module)), *getattr(module, "__all__", ())]
    public = (name for name in dict.fromkeys(names) if name[0] != "_")
    return [name for name in public if not isinstance(getattr(module, name), logging.Logger | TypeVar)]


def describe_names(module: ModuleType, names: Iterable[str]) -> Section:
    """By look-up, so a name that has moved still counts if the module imports it."""
    section: Section = {}
    for name in (name for name in names if hasattr(module, name)):
        value = getattr(module, name)
        if inspect.isclass(value) and _is_ours(value, module):
            section |= _describe_class(name, value, module)
        elif inspect.isfunction(inspect.unwrap(value)):
            section[f"{name}()"] = _signature(value)
        else:
            section.setdefault("(values)", []).append(name)
    return section


def names_in(section: Section) -> list[str]:
    """What to look up, to describe a recorded module again."""
    return [*section.get("(values)", ()), *(name[:-2] for name in section if name.endswith("()") and "." not in name)]


def _describe_class(name: str, kind: type, module: ModuleType) -> Section:
    section, attributes = {f"{name}()": []}, []
    # An exception's constructor has no signature to read.
    with suppress(ValueError):
        section[f"{name}()"] = _signature(kind)
    ours = [base for base in kind.__mro__ if _is_ours(base, module)]
    for member in dict.fromkeys(member for base in ours for member in _members(base)):
        value = inspect.getattr_static(kind, member, None)
        if inspect.isfunction(inspect.unwrap(value)):
            parameters = _signature(inspect.unwrap(value), bound=not isinstance(value, staticmethod))
            section[f"{name}.{member}()"] = parameters
        elif member[0] != "_":
            attributes.append(member)
    # Callers catch an error by its base.
    bases = [f"is-{base.__name__}" for base in kind.__mro__[1:-3]] if issubclass(kind, Exception) else []
    return section | ({name: bases + attributes} if bases or attributes else {})


@cache
def _members(kind: type) -> list[str]:
    """From the source, since attributes that `__init__` sets are nowhere on the class."""
    statements = _statements(inspect.getmodule(kind))
    (own,) = (node for node in statements if isinstance(node, ast.ClassDef) and node.name == kind.__name__)
    stored = (node for node in ast.walk(own) if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store))
    names = [*_bound_by(own.body), *(node.attr for node in stored if ast.unparse(node.value) == "self")]
    return [name for name in names if name[0] != "_" or (name.endswith("__") and name not in _NOT_CALLED_BY_USERS)]


@cache
def _statements(module: ModuleType) -> list[ast.stmt]:
    return ast.parse(inspect.getsource(module)).body


def _bound_by(statements: list[ast.stmt]) -> Iterator[str]:
    for node in statements:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                yield from (n.id for n in ast.walk(target) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store))


def _is_ours(kind: type, module: ModuleType) -> bool:
    return kind.__module__.split(".")[0] == module.__name__.split(".")[0]


def _signature(function: Any, bound: bool = False) -> list[str]:
    words = ["async"] if inspect.iscoroutinefunction(function) else []
    for own in list(inspect.signature(function).parameters.values())[bound:]:
        if own.name[0] == "_" and own.default is not own.empty:
            continue
        if own.kind == own.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        name = {own.VAR_POSITIONAL: "*args", own.VAR_KEYWORD: "**kwargs", own.POSITIONAL_ONLY: f"{own.name}/"}
        words.append(name.get(own.kind, own.name) + ("" if own.default is own.empty else "="))
    return words
