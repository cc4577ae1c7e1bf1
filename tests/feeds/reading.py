"""Files read in this process, with everything that came of it."""

from dataclasses import dataclass

from tests.support import batches_of
from wem_refunds.engine.market import Market
from wem_refunds.engine.market_warnings import findings_of
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.store.layouts import LAYOUTS
from wem_refunds.engine.store.marks import origin_of
from wem_refunds.engine.store.series import STANDS
from wem_refunds.feeds.decoding.decoder import Decoder
from wem_refunds.feeds.files import FileReader
from wem_refunds.feeds.options import FileOptions
from wem_refunds.feeds.report import Report
from wem_refunds.rules.parameters import make_rules


@dataclass
class Read:
    events: list
    rejections: list
    notes: str

    def values(self, *names):
        """Those fields of each event, in the order of the events."""
        return [event.get(names[0]) if len(names) == 1 else tuple(map(event.get, names)) for event in self.events]

    def facts(self):
        return Facts().merged(batches_of(self.events))

    def readings(self, name="energy_mwh"):
        """One field of each reading that the engine makes of the events, in order of time."""
        facts = self.facts()
        return [own[name] for day in facts.readings_by_day() for own in LAYOUTS["metering"].to_fields(day, facts.codes)]

    def records(self, *names):
        """Those fields of each record that the engine makes of the events."""
        return [tuple(getattr(record, name) for name in names) for record in self.facts().register.records[1:]]

    def standing_warnings(self):
        return {own.code: own.message for own in findings_of(Market("WEM", self.facts(), make_rules()))}

    def clean(self):
        assert self.rejections == []
        return self

    def rejected(self, place, reason):
        """The one rejection is at that place, and says that."""
        (rejection,) = self.rejections
        assert rejection.source.endswith(place), rejection
        assert reason in rejection.reason, rejection
        return self


def saved(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def result_of(chunks, notes=()):
    events = [event for chunk in chunks for batch in chunk.batches for event in batch.events()]
    return Read(events, [rejection for chunk in chunks for rejection in chunk.rejections], "\n".join(notes))


def read_in(folder, content, *beside, limits=None, **options):
    """The file has no ending, since its name must play no part."""
    neighbours = [saved(folder / f"beside-{number}", other) for number, other in enumerate(beside)]
    reader, report = FileReader(Decoder(limits), FileOptions(**options), neighbours), Report("input")
    chunks = list(reader.read(saved(folder / "input", content), report))
    return result_of(chunks, report.notes)


def outcome(decoded):
    """Each batch's events in their order and with their origins, and what was refused or doubted."""
    batches = [
        (
            list(batch.events()),
            [own.origin for own in batch.documents],
            [origin_of(mark, batch.origins) for own in batch.series.values() for mark in own[STANDS].tolist()],
            sorted(batch.codes),
        )
        for batch in decoded.batches
    ]
    return batches, decoded.rejections, decoded.findings
