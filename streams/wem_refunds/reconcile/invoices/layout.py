"""Find an invoice's header row, the result table that it corresponds to, and the meaning of each column."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from wem_refunds.engine.tables import TABLES, Table
from wem_refunds.errors import UnknownFormatError, UnreadableFileError
from wem_refunds.feeds.tables.header import Format, Header, plain_name
from wem_refunds.feeds.tables.in_archives import Tops
from wem_refunds.reconcile.diff import is_numeric
from wem_refunds.reconcile.invoices.cells import is_amount
from wem_refunds.reconcile.invoices.names import near_miss

# Only keys have other names. An amount under another name may be another amount.
_OTHER_NAMES = {
    "market": ("marketcode",),
    "month": ("tradingmonth", "billingmonth", "settlementmonth", "billingperiod"),
    "interval": ("tradinginterval",),
    "participant": ("participantcode", "participantid", "marketparticipant"),
    "facility": ("facilitycode",),
}
_MOST_COLUMNS = 500


@dataclass(frozen=True)
class _Fit:
    """How well a row fits as the header of one result table."""

    table: Table
    places: dict[str, int]
    near_misses: int
    lacking: list[str]

    @property
    def keys(self) -> int:
        return len(self.places.keys() & set(self.table.key[1:]))

    @property
    def values(self) -> int:
        return len(self.places.keys() & self.table.values.keys()) + self.near_misses


def header_of(tops: Tops, file_name: str, given: Collection[str]) -> Header[Table]:
    """Find the header. `given` are the keys that a flag supplies. The file's name decides between similar tables."""
    fits = [(sheet, row, _best_fit(row.cells, file_name, given)) for sheet, rows in tops for row in rows]
    sheet, row, fit = max(
        fits,
        key=lambda candidate: (candidate[2].keys + candidate[2].values, not candidate[2].lacking, -candidate[1].line),
    )
    file, recognised = sheet.file, fit.keys + fit.values
    if not fit.places or (fit.lacking and recognised < 2):
        widest = max((rows[0] for _, rows in tops), key=lambda first: len(first.cells))
        raise UnknownFormatError(file.name, f"this is no known format. Its first row is {_listed(widest.cells)}")
    if fit.lacking:
        flags = [f"--{name}" for name in fit.lacking if name in ("month", "participant")]
        advice = f". If all its rows have the same, give {' and '.join(flags)} once" if flags else ""
        lacks = f"the column{'s' * (len(fit.lacking) > 1)} {_listed(fit.lacking)}"
        raise UnreadableFileError(
            file.name, f"this looks like {fit.table.name}, but lacks {lacks}. It has {_listed(row.cells)}{advice}"
        )
    names = list(map(plain_name, row.cells))
    if twice := [column for column, place in fit.places.items() if names.count(names[place]) > 1]:
        raise UnreadableFileError(file.name, f"it has two columns named {twice[0]!r}")
    above = (
        other
        for other_sheet, top, other in fits
        if other_sheet is sheet and top.line < row.line and not _has_amount(top.cells)
    )
    if any(other.keys and other.values and not other.lacking for other in above):
        raise UnreadableFileError(sheet.source(row), "this is a second header, with other columns. Split the file here")
    table = fit.table
    keys = tuple(name for name in table.key[1:] if name in fit.places)
    numbers = tuple(name for name in table.values if is_numeric(table, name))
    needed = () if keys else tuple(fit.places)
    form = Format(table.name, table, keys, ("market", *table.values), numbers, ("interval",), needed)
    return Header(sheet, row, form, fit.places)


def _best_fit(cells: Sequence[str], file_name: str, given: Collection[str]) -> _Fit:
    def rank(fit: _Fit) -> tuple[int, ...]:
        named, by_flag = file_name.startswith(fit.table.name), set(fit.table.key[2:]) & set(given)
        return fit.keys, bool(fit.values), named and not fit.lacking, fit.values, not fit.lacking, len(by_flag)

    return max((_fit(cells[:_MOST_COLUMNS], table, given) for table in TABLES.values()), key=rank)


def _fit(cells: Sequence[str], table: Table, given: Collection[str]) -> _Fit:
    names, places = list(map(plain_name, cells)), {}
    for column in table.schema:
        if spelt := [name for name in (plain_name(column), *_OTHER_NAMES.get(column, ())) if name in names]:
            places[column] = names.index(spelt[0])
    lacking = [name for name in table.key[1:] if name not in places and name not in given]
    # A label beside its amount, as on a cover sheet, is no header.
    if (lacking and not places) or (places.keys().isdisjoint(table.key) and _has_amount(cells)):
        return _Fit(table, {}, 0, lacking)
    others = [cell for place, cell in enumerate(cells) if cell and place not in places.values()]
    return _Fit(table, places, sum(near_miss(cell, table.values) is not None for cell in others), lacking)


def _has_amount(cells: Sequence[str]) -> bool:
    return any(map(is_amount, cells))


def _listed(cells: Sequence[str]) -> str:
    return ", ".join(repr(cell[:40]) for cell in cells[:30] if cell)
