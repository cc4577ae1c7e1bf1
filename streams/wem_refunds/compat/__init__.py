"""Keeps released module paths and names working after they have moved. `moved.py` is the table of them.

An old name gives the same object as the new one, so `isinstance` and `except` still work. Nothing in the product
imports this package: `old_imports` loads it when a program first uses an old name.
"""

import sys
from functools import partial
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType

from wem_refunds import old_imports
from wem_refunds.compat.moved import MOVED

_PREFIX = "wem_refunds."
_MODULES = {_PREFIX + old: _PREFIX + new for old, new in MOVED.items() if ":" not in old}
_NAMES = {_PREFIX + old: _PREFIX + new for old, new in MOVED.items() if ":" in old}
_PACKAGES = {old.rpartition(".")[0] for old in _MODULES}


class _OldModuleLoader(Loader):
    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in _MODULES:
            # An import gives whatever is in `sys.modules` once the module has run.
            sys.modules[module.__name__] = import_module(_MODULES[module.__name__])
        else:
            vars(module)["__getattr__"] = partial(old_imports.old_attribute, module)


def spec_of_old_module(name: str) -> ModuleSpec | None:
    """A package that is gone comes back empty, so that its old modules can be imported through it."""
    if name not in _MODULES and name not in _PACKAGES:
        return None
    return ModuleSpec(name, _OldModuleLoader(), is_package=name in _PACKAGES)


def old_attribute(module: str, name: str) -> tuple[object] | None:
    """What `name` was in this module, under any path that the module has had. None if it was nothing."""
    if spec_of_old_module(f"{module}.{name}"):
        return (import_module(f"{module}.{name}"),)
    for path in (module, *(old for old, new in _MODULES.items() if new == module)):
        if now := _NAMES.get(f"{path}:{name}"):
            new_module, new_name = now.split(":")
            return (getattr(import_module(new_module), new_name),)
    # A module whose path is now a package's, as `agents.intake` is.
    if module in _MODULES and hasattr(moved := import_module(_MODULES[module]), name):
        return (getattr(moved, name),)
    return None
