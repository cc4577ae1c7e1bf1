"""The format of a snapshot file: the journal's state, the markets' caches, and where each day's page is."""

from collections.abc import Callable, Mapping
from typing import Any

import msgspec
from msgspec import Struct

from wem_refunds.engine.market import Market, MarketCaches
from wem_refunds.engine.store.days import Cell, Days
from wem_refunds.engine.store.documents import UNDATED, Documents
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.store.register import Register
from wem_refunds.engine.store.resolution import RESOLVED_DOCUMENTS, Derivation
from wem_refunds.engine.store.series import Series
from wem_refunds.engine.store.spans import Spans
from wem_refunds.engine.store.stated import StatedFacts, no_documents, no_series
from wem_refunds.events import Facility
from wem_refunds.kafka.digests import JournalDigest
from wem_refunds.rules.parameters import Rules
from wem_refunds.state.journal_state import JournalStateWithoutFacts
from wem_refunds.state.snapshots.codecs import DOCUMENTS, LOSING_EVENTS, TOTALS, Cells, blocks_of, days_of, encode
from wem_refunds.state.snapshots.folder import UnusableError
from wem_refunds.state.snapshots.pages import Codec, Pack, StoredPage

# By day, an index into `_Body.pages`. The stated and standing facts have the same index for a day that they share.
_Numbers = dict[int, int]


class Summary(Struct):
    """A snapshot's header, which is enough to check it against the journal. `body` is decoded only when used."""

    topic: str
    partition: int
    partitions: int
    read_proof: JournalDigest
    version_proof: JournalDigest
    checkpoints: dict[str, JournalDigest]
    has_foreign_records: bool
    fold: JournalStateWithoutFacts
    packs: list[str]
    body: bytes


class _Facts(Struct):
    codes: list[str]
    origins: list[str]
    derivation: Derivation
    days: dict[str, _Numbers]


class _Market(Struct):
    rules: Rules
    held: list[int]
    totals: _Numbers
    worked: MarketCaches


class _Body(Struct):
    """Each of `pages` is a pack's number, and the page's offset, length and checksum."""

    pages: list[tuple[int, int, int, int]]
    facts: dict[str, _Facts]
    markets: dict[str, _Market]


def encoded(
    facts: Mapping[str, Facts], markets: Mapping[str, Market], totals: Mapping[str, Cells]
) -> tuple[bytes, list[Pack]]:
    """The `body` of a `Summary`, and the packs that it refers to. Every day must already be on a page."""
    numbers: dict[Cell[Any], int] = {}

    def numbered(cells: Cells) -> _Numbers:
        return {day: numbers.setdefault(cell, len(numbers)) for day, cell in cells.items()}

    body = _Body([], {}, {})
    for code, of_market in facts.items():
        days = {name: numbered(days.cells) for name, days, _ in days_of(of_market)}
        body.facts[code] = _Facts(list(of_market.codes), list(of_market.stated.origins), of_market.derivation, days)
    for code, market in markets.items():
        body.markets[code] = _Market(market.rules, sorted(market.held), numbered(totals[code]), market.worked())
    packs: dict[Pack, int] = {}
    for cell in numbers:
        page = cell.page
        assert isinstance(page, StoredPage)
        body.pages.append((packs.setdefault(page.pack, len(packs)), page.offset, page.length, page.checksum))
    return encode(body), list(packs)


def decoded(content: bytes, packs: list[Pack], check_pages: bool) -> tuple[dict[str, Facts], dict[str, Market]]:
    body = msgspec.msgpack.decode(content, type=_Body)
    cells: dict[int, Cell[Any]] = {}

    def days(numbers: _Numbers, codec: Codec) -> Days[Any]:
        for day, number in numbers.items():
            if number not in cells:
                pack, offset, length, checksum = body.pages[number]
                if offset + length > packs[pack].size:
                    raise UnusableError(f"{packs[pack].path} is cut short")
                page = StoredPage(packs[pack], offset, length, checksum, codec)
                if check_pages:
                    page.pack.content_of(page)
                cells[number] = Cell(codec.decode(page.pack.content_of(page)) if day == UNDATED else None, page)
        return Days({day: cells[number] for day, number in numbers.items()})

    facts = {code: _facts(stored, days) for code, stored in body.facts.items()}
    markets = {code: Market(code, facts[code], stored.rules, stored.held) for code, stored in body.markets.items()}
    for code, stored in body.markets.items():
        markets[code].resume(days(stored.totals, TOTALS).cells, stored.worked)
    return facts, markets


def _facts(stored: _Facts, days: Callable[[_Numbers, Codec], Days[Any]]) -> Facts:
    def series_of(layer: str) -> dict[str, Series]:
        return {
            name: Series(empty.height, days(stored.days[f"{layer} {name}"], blocks_of(empty.height)))
            for name, empty in no_series().items()
        }

    def documents_of(name: str) -> Documents:
        return Documents(days(stored.days[name], DOCUMENTS), days(stored.days[f"{name} beaten"], LOSING_EVENTS))

    stated = StatedFacts(
        series_of("stated"), {name: documents_of(f"stated {name}") for name in no_documents()}, stored.origins
    )
    documents = {**stated.documents, **{name: documents_of(f"standing {name}") for name in RESOLVED_DOCUMENTS}}
    numbers = {code: number for number, code in enumerate(stored.codes)}
    spans = Spans().with_changes(documents["outage_span"].days.get(UNDATED, {}).values(), numbers.__getitem__)
    register = Register(documents["facility"].standing(Facility))
    return Facts(stored.codes, series_of("standing"), documents, register, {}, stated, stored.derivation, spans)
