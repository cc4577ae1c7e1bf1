"""Files read in this process, with everything that came of it."""

from dataclasses import dataclass

from wem_refunds.feeds.decoder import Decoder
from wem_refunds.feeds.files import FileReader
from wem_refunds.feeds.options import FileOptions
from wem_refunds.feeds.report import Report


@dataclass
class Read:
    events: list
    rejections: list
    notes: str

    def values(self, *names):
        """Those fields of each event, in the order of the events."""
        return [event.get(names[0]) if len(names) == 1 else tuple(map(event.get, names)) for event in self.events]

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
