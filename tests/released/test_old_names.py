"""A released module path or name gives the object that the new one does, and the product itself needs none of them."""

import pickle
import subprocess
import sys
from importlib import import_module

import pytest

from tests.support import ROOT, environment
from wem_refunds.compat.moved import MOVED


def named(path):
    module, _, name = f"wem_refunds.{path}".partition(":")
    return getattr(import_module(module), name) if name else import_module(module)


def in_a_new_process(code, *arguments):
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True, env=environment())
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_each_old_name_gives_the_same_object_as_the_new_one():
    # `agents.intake` is now a package, and gives the names of the module that it was.
    assert [old for old, new in MOVED.items() if named(old) is not named(new)] == ["agents.intake"]
    assert named("agents.intake:log") is named("agents.intake.stage:log")


@pytest.mark.parametrize(
    "code",
    [
        "from wem_refunds.agents.owner import Owner as found",
        "from wem_refunds.agents import owner; found = owner.Owner",
        "import wem_refunds.agents.checks.journal, wem_refunds.agents.owner; found = wem_refunds.agents.owner.Owner",
        "import wem_refunds.agents.worker; found = wem_refunds.agents.owner.Owner",
    ],
)
def test_every_way_of_importing_works_in_a_new_process(code):
    assert in_a_new_process(f"{code}; print(found.__module__)") == "wem_refunds.agents.market.partition_task\n"


def test_an_object_that_was_pickled_under_its_old_name_loads():
    assert pickle.loads(b"cwem_refunds.agents.proof\nProof\n(I7\ntR.") == named("kafka.digests:JournalDigest")(7)


def test_a_name_that_never_was_fails_as_usual():
    with pytest.raises(ModuleNotFoundError, match=r"wem_refunds\.agents\.checks\.nothing"):
        import_module("wem_refunds.agents.checks.nothing")
    with pytest.raises(AttributeError, match="has no attribute 'Nothing'"):
        named("agents.owner:Nothing")


def test_no_module_of_the_product_loads_the_table():
    code = """
import importlib, pathlib, sys, wem_refunds
package = pathlib.Path(wem_refunds.__file__).parent
for path in sorted(package.rglob("*.py")):
    parts = path.relative_to(package.parent).with_suffix("").parts
    if parts[1] not in ("compat", "__main__"):
        importlib.import_module(".".join(part for part in parts if part != "__init__"))
wem_refunds.calculate(sys.argv[1])
print("wem_refunds.compat" in sys.modules)
"""
    assert in_a_new_process(code, ROOT / "examples/evening.jsonl") == "False\n"
