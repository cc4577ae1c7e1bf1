"""An import hook that sends released module paths and names to where they are now.

It costs nothing until a program asks for a module or a name that does not exist. Only then is `compat` loaded.
"""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

_PACKAGE = __name__.partition(".")[0]


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if not name.startswith(f"{_PACKAGE}.") or name.startswith(f"{_PACKAGE}.compat"):
            return None
        if (spec := _real_spec(name, path)) is None:
            return _compat().spec_of_old_module(name)  # type: ignore[no-any-return]
        assert spec.loader is not None
        spec.loader.create_module = _new_module  # type: ignore[method-assign]
        return spec


def install() -> None:
    sys.meta_path.insert(0, _Finder())


def old_attribute(module: ModuleType, name: str) -> Any:
    """A module's `__getattr__`. Python also calls it in an ordinary import, for a submodule that is not yet loaded."""
    is_submodule = _real_spec(f"{module.__name__}.{name}", vars(module).get("__path__", []))
    if not (name.startswith("_") or is_submodule) and (found := _compat().old_attribute(module.__name__, name)):
        return found[0]
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")


def _real_spec(name: str, path: Sequence[str] | None) -> ModuleSpec | None:
    """A folder that an upgrade left behind, with only `__pycache__` in it, is no package."""
    spec = PathFinder.find_spec(name, path)
    return spec if spec and spec.origin else None


def _new_module(spec: ModuleSpec) -> ModuleType:
    module = ModuleType(spec.name)
    vars(module)["__getattr__"] = partial(old_attribute, module)
    return module


def _compat() -> Any:
    return import_module(f"{_PACKAGE}.compat")
