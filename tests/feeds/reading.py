"""Helpers that read files in this process, and return their events, rejections and warnings."""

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
        return [
            fields[name]
            for day in facts.readings_by_day()
            for fields in LAYOUTS["metering"].to_fields(day, facts.codes)
        ]

    def records(self, *names):
        """Those fields of each record that the engine makes of the events."""
        return [tuple(getattr(record, name) for name in names) for record in self.facts().register.records[1:]]

    def standing_warnings(self):
        return {finding.code: finding.message for finding in findings_of(Market("WEM", self.facts(), make_rules()))}

    def clean(self):
        assert self.rejections == []
        return self

    def rejected(self, place, reason):
        """Assert that there is exactly one rejection, with this source and reason."""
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
    """Write the content to a file and read it. The file has no extension, since its name must play no part."""
    neighbours = [saved(folder / f"beside-{number}", other) for number, other in enumerate(beside)]
    reader, report = FileReader(Decoder(limits), FileOptions(**options), neighbours), Report("input")
    chunks = list(reader.read(saved(folder / "input", content), report))
    return result_of(chunks, report.notes)


def outcome(decoded):
    """Each batch's events in their order and with their origins, and the rejections and warnings."""
    batches = [
        (
            list(batch.events()),
            [document.origin for document in batch.documents],
            [origin_of(mark, batch.origins) for columns in batch.series.values() for mark in columns[STANDS].tolist()],
            sorted(batch.codes),
        )
        for batch in decoded.batches
    ]
    return batches, decoded.rejections, decoded.findings
