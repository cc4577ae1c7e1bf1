"""`StatedFacts`: what each source has sent for a market, before one source is chosen for each fact."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from wem_refunds.engine.store import marks
from wem_refunds.engine.store.batch import Batch, renumbered
from wem_refunds.engine.store.documents import Document, Documents
from wem_refunds.engine.store.layouts import LAYOUTS
from wem_refunds.engine.store.series import STANDS, Collisions, Series
from wem_refunds.events import EVENT_CLASSES


def no_series() -> dict[str, Series]:
    return {name: Series(layout.height) for name, layout in LAYOUTS.items()}


def no_documents() -> dict[str, Documents]:
    return {name: Documents() for name in EVENT_CLASSES if name not in LAYOUTS}


@dataclass(frozen=True, eq=False)
class StatedFacts:
    """Each source's latest event for each fact, by event type. `origins` has the names that the marks refer to."""

    series: Mapping[str, Series] = field(default_factory=no_series)
    documents: Mapping[str, Documents] = field(default_factory=no_documents)
    origins: Sequence[str] = ()

    def merged(self, batches: Sequence[Batch], code_numbers: dict[str, int], collisions: Collisions) -> "StatedFacts":
        """These facts and then the batches, in order. New codes are added to `code_numbers`."""
        names = {name: number for number, name in enumerate(("", *self.origins))}
        codes = np.array(
            [code_numbers.setdefault(c, len(code_numbers)) for batch in batches for c in batch.codes], np.int64
        )
        origins = np.array(
            [names.setdefault(n, len(names)) for batch in batches for n in ("", *batch.origins)], np.int64
        )
        code_offsets = np.cumsum([0, *(len(batch.codes) for batch in batches)])
        origin_offsets = np.cumsum([0, *(1 + len(batch.origins) for batch in batches)])
        series = dict(self.series)
        for name in series:
            if having := [index for index, batch in enumerate(batches) if name in batch.series]:
                parts = [batches[index].series[name] for index in having]
                batch_of = np.repeat(having, [part.shape[1] for part in parts])
                arrivals = renumbered(np.concatenate(parts, axis=1), codes, code_offsets[batch_of])
                arrivals[STANDS] = marks.with_names(arrivals[STANDS], origins, origin_offsets[batch_of])
                series[name] = series[name].merged(arrivals, collisions)

        by_type: dict[str, list[Document]] = defaultdict(list)
        for batch in batches:
            for document in batch.documents:
                by_type[document.type].append(document)
        documents = {name: known.merged(by_type[name], collisions) for name, known in self.documents.items()}
        return StatedFacts(series, documents, list(names)[1:])

    def origin(self, own_marks: int) -> str:
        return marks.origin_of(own_marks, self.origins)

    def days_changed_since(self, earlier: "StatedFacts") -> set[int]:
        """The days on which any stored event changed, even an event that lost."""
        days = {day for name, series in self.series.items() for day in series.days_changed_since(earlier.series[name])}
        for name, documents in self.documents.items():
            if documents is not (known := earlier.documents[name]):
                days |= documents.days_changed_since(known)
                days |= documents.beaten.changed_since(known.beaten)
        return days
