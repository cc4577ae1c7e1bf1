"""The facts that stand in one market at one moment."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from wem_refunds.engine.batch import Batch, renumbered
from wem_refunds.engine.documents import Document, Documents
from wem_refunds.engine.events import EVENT_CLASSES, CapacityPrice, Facility
from wem_refunds.engine.layouts import LAYOUTS
from wem_refunds.engine.register import Register
from wem_refunds.engine.series import KEY, Collisions, Series, code_of, interval_of
from wem_refunds.rules.arrays import MILLION, Ints, millionths
from wem_refunds.rules.time import INTERVALS_PER_DAY

UNREGISTERED = -1


@dataclass(frozen=True, eq=False)
class Facts:
    """Never changed: `merged` gives a new one that shares whatever is the same."""

    codes: Sequence[str] = ()
    series: Mapping[str, Series] = field(
        default_factory=lambda: {name: Series(layout.height) for name, layout in LAYOUTS.items()}
    )
    documents: Mapping[str, Documents] = field(
        default_factory=lambda: {name: Documents() for name in EVENT_CLASSES if name not in LAYOUTS}
    )
    register: Register = field(default_factory=lambda: Register([]))

    def merged(self, batches: Sequence[Batch], collisions: Collisions | None = None) -> "Facts":
        """These facts and then the batches, in order."""
        collisions = collisions or Collisions()
        numbers = {code: number for number, code in enumerate(self.codes)}
        renumbering = np.array(
            [numbers.setdefault(code, len(numbers)) for batch in batches for code in batch.codes], np.int64
        )
        offsets = np.cumsum([0, *(len(batch.codes) for batch in batches)])
        series = dict(self.series)
        for name in series:
            if having := [index for index, batch in enumerate(batches) if name in batch.series]:
                parts = [batches[index].series[name] for index in having]
                code_offsets = np.repeat(offsets[having], [part.shape[1] for part in parts])
                arrivals = renumbered(np.concatenate(parts, axis=1), renumbering, code_offsets)
                series[name] = series[name].merged(arrivals, collisions)

        by_type: dict[str, list[Document]] = defaultdict(list)
        for batch in batches:
            for document in batch.documents:
                by_type[document.type].append(document)
        documents = {name: known.merged(by_type[name], collisions) for name, known in self.documents.items()}
        same_register = documents["facility"] is self.documents["facility"]
        register = self.register if same_register else Register(documents["facility"].standing(Facility))
        return Facts(list(numbers), series, documents, register)

    def readings(self, first: int, last: int) -> Ints:
        """The half-hourly readings of the intervals `first` to `last`."""
        return self.series["metering"].standing(first, last)

    def outages(self, first: int, last: int) -> Ints:
        return self.series["outage"].standing(first, last)

    def metered_intervals(self, days: Sequence[int]) -> Ints:
        """The intervals of these days, which are sorted and near each other, that have any reading."""
        first = days[0] * INTERVALS_PER_DAY
        readings = self.readings(first, (days[-1] + 1) * INTERVALS_PER_DAY - 1)
        intervals = np.flatnonzero(np.bincount(interval_of(readings[KEY]) - first)) + first
        return intervals[np.isin(intervals // INTERVALS_PER_DAY, days)]

    def reading_days_changed_since(self, earlier: "Facts") -> set[int]:
        return self.series["metering"].days_changed_since(earlier.series["metering"])

    def outage_days_changed_since(self, earlier: "Facts") -> set[int]:
        return self.series["outage"].days_changed_since(earlier.series["outage"])

    @cached_property
    def metered_days(self) -> list[int]:
        """Sorted days that have, or once had, a reading."""
        return sorted(self.series["metering"].days)

    @cached_property
    def earliest_metered(self) -> int | None:
        for day in self.metered_days:
            if len(intervals := self.metered_intervals([day])):
                return int(intervals[0])
        return None

    @cached_property
    def prices(self) -> dict[int, float]:
        """The market's price per MW-year, by Capacity Year."""
        standing = self.documents["price"].standing(CapacityPrice)
        return {price.capacity_year: int(millionths(price.price_per_mw_year)) / MILLION for price in standing}

    @cached_property
    def facility_of_code(self) -> Ints:
        """For each code in a series key, its number in the register, or `UNREGISTERED`."""
        return np.array([self.register.facility_numbers.get(code, UNREGISTERED) for code in self.codes], np.int64)

    def unregistered(self) -> list[str]:
        """Facilities that facts were stated about, and that have no record."""
        mentioned = np.zeros(len(self.codes), np.bool_)
        for name, series in self.series.items():
            if LAYOUTS[name].code == "facility":
                for block in series.days.values():
                    mentioned[code_of(block[KEY])] = True
        numbers = np.flatnonzero(mentioned & (self.facility_of_code == UNREGISTERED))
        return sorted(self.codes[number] for number in numbers.tolist())
