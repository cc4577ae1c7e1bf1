"""`constraints.txt` against `pyproject.toml`. After changing a dependency, run `make constraints UPGRADE=`."""

import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
WANTED = [*PROJECT["dependencies"], *(own for extra in PROJECT["optional-dependencies"].values() for own in extra)]
PINS = [Requirement(line) for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]


def test_every_line_is_one_exact_version():
    assert [str(pin) for pin in PINS if [own.operator for own in pin.specifier] != ["=="] or "*" in str(pin)] == []


@pytest.mark.parametrize("wanted", [*map(Requirement, WANTED)], ids=lambda wanted: wanted.name)
def test_a_dependency_is_pinned_to_a_version_that_it_allows(wanted):
    pins = [pin for pin in PINS if canonicalize_name(pin.name) == canonicalize_name(wanted.name)]
    versions = [own.version for pin in pins for own in pin.specifier]
    assert versions, f"{wanted.name} has no pin: run `make constraints UPGRADE=`"
    assert list(wanted.specifier.filter(versions)) == versions


@pytest.mark.parametrize("wanted", [*map(Requirement, PROJECT["dependencies"])], ids=lambda wanted: wanted.name)
def test_a_dependency_has_a_lowest_version_to_test_and_an_upper_bound(wanted):
    assert {own.operator for own in wanted.specifier} == {">=", "<"}
