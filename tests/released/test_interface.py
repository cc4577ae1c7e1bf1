"""Every part of a released interface is still there. Never edit a record to pass: put the part back."""

import copy
import sys
from importlib import import_module

import pytest

from tests.released.interface import describe
from tests.released.python_names import defined_in, describe_names, names_in
from tests.released.record import from_text, losses
from tests.support import ROOT
from wem_refunds import topics
from wem_refunds.cli.commands import SUMMARIES
from wem_refunds.rules import factors
from wem_refunds.web import health
from wem_refunds.web.api import Api

RECORDS = {path.stem: from_text(path.read_text()) for path in ROOT.glob("tests/fixtures/interface/*.txt")}
FIRST = RECORDS["6dc8eeb"]


@pytest.mark.parametrize("release", sorted(RECORDS))
def test_nothing_that_was_released_is_lost(release):
    lost = losses(RECORDS[release], describe(RECORDS[release]))
    assert not lost, "\n".join(lost)


def test_parts_taken_out_of_the_product_are_missed(monkeypatch):
    routes = Api.routes
    monkeypatch.setattr(Api, "routes", lambda api: [own for own in routes(api) if own.path != "/api/rejected"])
    monkeypatch.setattr(health, "generate_latest", lambda registry: b"")
    monkeypatch.delitem(SUMMARIES, "vcr")
    monkeypatch.delitem(topics.SETTINGS, "codes")
    monkeypatch.delattr(factors, "floor_factor")
    monkeypatch.setitem(sys.modules, "wem_refunds.simulator.weather", None)
    assert set(losses(FIRST, describe(FIRST))) >= {
        "route /api/rejected is gone",
        "metrics: wem_refunds_ready is gone",
        "command vcr is gone",
        "topics: codes is gone",
        "python wem_refunds.rules.factors: floor_factor() is gone",
        "python wem_refunds.simulator.weather is gone",
    }


@pytest.mark.parametrize(
    ("title", "name", "words", "said"),
    [
        ("command export", "--as-at", None, "--as-at is gone"),
        ("command export", "--broker", "value", "--broker lost $WEM_REFUNDS_BROKER"),
        ("command export", "--format", "value repeats =csv =xlsx", "--format lost =parquet"),
        ("command export", "--month", "value required", "--month is newly required"),
        ("command export", "--month", "value", None),
        ("command export", "--out", "value", None),
        ("command replay", "argument 1", "value required", "argument 1 lost repeats"),
        ("route /api/markets/{market}/holders", "at", None, "at is gone"),
        ("route /api/markets/{market}/holders", "at", "required", "at is newly required"),
        ("event metering", "energy_mwh", "number", "energy_mwh lost string"),
        ("event metering", "source", "string required-if-kind=dsp", "source is newly required-if-kind=dsp"),
        ("event metering", "source", "string null", None),
        ("result forecasts", "spare_mw", "number|null always", "spare_mw lost number"),
        ("result forecasts", "(order)", "market interval new spare_mw dynamic_factor", "the columns no longer start"),
        ("result forecasts", "(order)", "market interval spare_mw dynamic_factor new", None),
    ],
)
def test_a_change_is_a_loss_only_if_it_can_break_a_user(title, name, words, said):
    changed = copy.deepcopy(FIRST)
    if words is None:
        del changed[title][name]
    else:
        changed[title][name] = words.split()
    found = losses(FIRST, changed)
    assert len(found) == bool(said)
    assert all(loss.startswith(f"{title}: {said}") for loss in found)


SAMPLE = """
from dataclasses import dataclass

LIMIT = 1

def scale(mw, factor=1, *, exact=False): ...

@dataclass
class Reading:
    code: str
    mwh: float = 0

class Meter:
    def __init__(self):
        self.count = 0
    def read(self, when): ...
"""


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("LIMIT", "_LIMIT", "(values) is gone"),
        ("mw, factor=1", "factor, mw=1", "scale() no longer starts with the parameters mw, factor"),
        ("factor=1, *", "*, factor=1", "scale() no longer starts with the parameters mw, factor"),
        ("factor=1", "factor", "scale() newly requires factor"),
        ("exact=False", "strict=False", "scale() lost exact"),
        ("def scale", "async def scale", "scale() changed between async and not"),
        ("mwh: float = 0", "", "Reading lost mwh"),
        ("code: str", "code: str; source: str", "Reading() newly requires source"),
        ("self.count", "self.total", "Meter lost count"),
        ("def read", "def _read", "Meter.read() is gone"),
        ("when", "when, source", "Meter.read() newly requires source"),
        ("when", "when, source=None", None),
        ("*, exact", "unit='MW', exact", None),
        ("mwh: float = 0", "mwh: float = 0; source: str = ''", None),
    ],
)
def test_a_python_name_is_held_with_its_signature(tmp_path, monkeypatch, old, new, said):
    (tmp_path / "sample_before.py").write_text(SAMPLE)
    (tmp_path / "sample_after.py").write_text(SAMPLE.replace(old, new))
    monkeypatch.syspath_prepend(tmp_path)
    try:
        before, after = map(import_module, ("sample_before", "sample_after"))
        released = describe_names(before, defined_in(before))
        found = losses({"m": released}, {"m": describe_names(after, names_in(released))})
    finally:
        del sys.modules["sample_before"], sys.modules["sample_after"]
    assert f"m: {said}" in found if said else found == []
