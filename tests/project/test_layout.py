"""Limits that keep the source easy to find one's way in."""

from collections import Counter

from tests.support import ROOT
from wem_refunds.events import EVENT_CLASSES, Effect, Event

SOURCE = ROOT / "streams/wem_refunds"


def test_no_folder_but_that_of_the_commands_has_over_25_source_files():
    counts = Counter(path.parent.relative_to(SOURCE).as_posix() for path in SOURCE.rglob("*.py"))
    assert [folder for folder, count in counts.items() if count > 25] == ["cli/commands"]


def test_every_declared_event_type_is_listed_and_says_what_it_bears_on():
    declared = {own for own in Event.__subclasses__() if own.__module__.startswith("wem_refunds.events")}
    assert declared == set(EVENT_CLASSES.values())
    assert {own.EFFECT for own in declared} == set(Effect)
