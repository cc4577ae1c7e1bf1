"""Five-minute SCADA is read in bulk, and must give just what the row-by-row reader does."""

import random
from datetime import datetime, timedelta

import pytest

from tests.feeds.reading import outcome as outcome_of
from tests.feeds.reading import saved
from tests.feeds.saving import FORMS, as_text
from wem_refunds.engine.fact_store import FactStore
from wem_refunds.errors import UnreadableFileError
from wem_refunds.feeds.bulk import blocks
from wem_refunds.feeds.bulk import obligations as bulk_obligations
from wem_refunds.feeds.bulk import reader as bulk
from wem_refunds.feeds.decoding.decoder import Decoder
from wem_refunds.feeds.files import FileReader
from wem_refunds.feeds.formats.obligations import added_up
from wem_refunds.feeds.formats.scada_and_forecasts import FORMATS
from wem_refunds.feeds.io.unpack import UnpackedFile
from wem_refunds.feeds.limits import Limits
from wem_refunds.feeds.options import FileOptions
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.tables import records
from wem_refunds.feeds.tables.header import find_header, first_rows

HEADER = ["Dispatch Interval", "Facility Code", "Average MWh", "Extracted At"]
ISO, DAY_FIRST = "%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M:%S"
STAMPS = [ISO, DAY_FIRST, DAY_FIRST, "%m/%d/%Y %H:%M", "%d.%m.%y %I:%M %p", "%d-%b-%Y %H:%M", "%Y-%m-%dT%H:%MZ"]
ODD_CELLS = [
    *(
        "",
        " ",
        "n/a",
        "1e3",
        "-0",
        "-0.0000005",
        "0.0000015",
        "1,234",
        "1.234",
        "0,5",
        "1,234.5",
        "100000",
        "100000.001",
    ),
    *("0.12345678901234567", "+3", ".5", "(2)", "\u0663", "x" * 90, 'a"b', '"', '"a""b"', "two\nlines", "a|b", "a\0"),
    *("caf\xe9", " unit_1 ", "UNIT_9", "02/03/2024", "31/02/2024 08:00", "01/03/2024 08:01", "03/14/2024 08:00"),
    *("01/03/2024 24:00", "2000-01-01 01:00+10", "2099-12-31 23:00Z", "01/03/2024 08:00:00", "45352.5"),
]


def table(rng, stamp=ISO, count=150):
    start = datetime(2024, 3, rng.choice([1, 3, 12, 20]), 23, 20)
    issued = f"{datetime(2024, 4, 2, 8, 27, 13):{stamp}}"
    places = rng.choice([0, 3, 3, 3, 7])
    rows = [
        [f"{start + timedelta(minutes=5 * (n // 7)):{stamp}}", f"UNIT_{n % 7}", f"{rng.uniform(-2, 30):.{places}f}"]
        for n in range(count)
    ]
    return [HEADER, *([*row, "" if n else issued] for n, row in enumerate(rows))]


def obligations(rng, stamp=ISO, places=None):
    start, issued = datetime(2024, 3, rng.choice([1, 3, 20]), 4), f"{datetime(2024, 4, 2, 8, 27, 13):{stamp}}"
    components = [("UNIT_2", "A"), ("UNIT_2", "B"), ("unit_1", ""), ("UNIT_3", "A"), ("UNIT_0", "UNIT_0_GT")]
    places, most_mw = places or rng.choice([0, 3, 3, 6, 7]), rng.choice([300, 300, 300, 99_000])
    rows = [
        [f"{when:{stamp}}", code, f"{rng.uniform(0, most_mw):.{places}f}", "", component, f"{when:%Y-%m-%d}"]
        + [rng.choice(["0", "0", "0", "12", f"{7.000001:.{places}f}", str(most_mw)]) for _ in range(5)]
        for code, component in components
        for when in (start + timedelta(minutes=30 * n) for n in range(14))
    ]
    rows[0][3] = issued
    header = ["Trading Interval", "Facility Code", "Rcoq DI1", "Extracted At", "Component", "Trading Date"]
    return [[*header, *(f"Rcoq DI{n}" for n in range(2, 7))], *rows]


def untidy(rng, make):
    stamp = rng.choice(STAMPS)
    rows = make(rng, stamp)
    if rng.random() < 0.3:
        rows[2:] = [[*row[:3], rows[1][3], *row[4:]] for row in rows[2:]]
    if rng.random() < 0.3:
        rows += [[*row[:3], row[3].replace("27", "28"), *row[4:]] for row in make(rng, stamp)[:40]]
    delimiter = rng.choice(",,,;\t")
    if rng.random() < 0.25:
        rows = [[*row[:2], row[2].replace(".", ","), *row[3:]] for row in rows]
    for _ in range(rng.choice([0, 1, 3, 20])):
        rows[rng.randrange(1, len(rows))][rng.choice([0, 1, 2] * 8 + [*range(3, len(rows[0]))])] = rng.choice(ODD_CELLS)
    places = list(range(len(rows[0])))
    unissued = [place for place in places if place != 3]
    order = rng.choice([[*unissued, 3], [*unissued, 3], unissued, rng.sample(places, len(places))])
    rows = [[row[place] for place in order] for row in rows]
    lines = as_text(rows, delimiter, quoting=rng.choice([0, 1])).split("\n")[:-1]
    if rng.random() < 0.2:
        lines[1:] = [rng.choice([line.rstrip(delimiter), line + delimiter][: rng.choice([1, 2])]) for line in lines[1:]]
    for _ in range(rng.choice([0, 0, 2, 8])):
        place = rng.randrange(1, len(lines))
        line, cut = lines[place], rng.randrange(len(lines[place]) + 1)
        mishaps = ["", line, lines[0], line[:cut], line[:cut] + rng.choice(f'"" {delimiter}') + line[cut:], f'"{line}']
        lines.insert(place, rng.choice(mishaps))
    text = rng.choice(["", "", "A title\n\n"]) + "\n".join(lines) + "\n"
    return text[: -rng.randrange(1, 9)] if rng.random() < 0.3 else text


def outcome(path, limits=None, **options):
    report, store, rejections = Report("input"), FactStore(), []
    try:
        for decoded in FileReader(Decoder(limits), FileOptions(**options)).read(path, report):
            rejections += decoded.rejections
            for batch in decoded.batches:
                store.add(batch)
    except UnreadableFileError as error:
        return str(error)
    facts = [
        (
            market.codes,
            market.stated.origins,
            {
                (name, n): day.tolist()
                for name, series in market.stated.series.items()
                for n, day in series.days.items()
            },
        )
        for market in store.facts().values()
    ]
    return facts, store.collisions, rejections, report.findings, report.formats


@pytest.fixture
def both(tmp_path, monkeypatch):
    """Checks that the two readers agree, down to their surveys. Gives how many rows bulk reading took one by one."""
    tables, taken = [], []
    for owner, made in ((records.Table, tables), (records.Record, taken)):

        def noting(self, *arguments, made=made, init=owner.__init__):
            init(self, *arguments)
            made.append(self)

        monkeypatch.setattr(owner, "__init__", noting)

    def read(path, least_bytes, options):
        tables.clear(), taken.clear()
        monkeypatch.setattr(bulk, "LEAST_BYTES", least_bytes)
        return outcome(path, **options), [vars(table.survey) | {"marks": vars(table.survey.marks)} for table in tables]

    def compare(content, **options):
        path = saved(tmp_path / "input", content)
        (slow, slow_surveys), (quick, quick_surveys) = read(path, 1 << 60, options), read(path, 0, options)
        assert quick == slow
        if isinstance(content, str):
            assert quick_surveys == slow_surveys
        return len(taken)

    return compare


@pytest.mark.parametrize("make", [table, obligations])
@pytest.mark.parametrize("seed", range(4))
def test_an_untidy_file_gives_the_same_facts_origins_rejections_warnings_and_survey(both, monkeypatch, seed, make):
    rng, taken = random.Random(seed), []
    for _ in range(12):
        monkeypatch.setattr(blocks, "BLOCK_CHARACTERS", rng.choice([400, 2_000, 1 << 20, 1 << 20]))
        monkeypatch.setattr(bulk, "MOST_BLOCKS_KEPT", rng.choice([1, 1_000]))
        options = rng.choice(
            [{}] * 4
            + [{"month_first": True}, {"decimal": "comma"}, {"decimal": "point"}, {"revision": 7}]
            + [{"limits": Limits(max_facilities=3)}, {"limits": Limits(max_event_bytes=110)}]
        )
        taken.append(both(untidy(rng, make), **options))
    assert any(0 < count < 50 for count in taken)


@pytest.mark.parametrize("form", FORMS)
def test_a_file_is_read_in_bulk_however_it_was_saved(both, form):
    taken = both(FORMS[form](table(random.Random(0), count=40)))
    # A workbook's numbers come with exponents, and unpacking it takes longer than its rows do.
    assert taken <= 2 or form.startswith("xlsx")


def test_the_short_cut_to_the_operators_header_finds_what_the_search_does(tmp_path):
    rows = table(random.Random(0), DAY_FIRST)
    text = as_text(rows[:1]) + "".join(f'"{when}","{code}",{mwh},\n' for when, code, mwh, _ in rows[1:])
    file = UnpackedFile("input", saved(tmp_path / "input", text))
    assert bulk.header_as_published(file, text, Limits()) == find_header(first_rows(file, Limits()), FORMATS)


def test_a_bad_row_slows_only_itself_and_a_stray_quote_the_twenty_after_it(both):
    rows = table(random.Random(0), DAY_FIRST, 500)
    rows[100][2] = "n/a"
    assert both(as_text(rows)) == 2
    assert both(as_text(rows[:300]) + '"' + as_text(rows[300:])) == 23


def test_only_a_facilitys_day_of_obligations_with_a_fault_is_added_up_row_by_row(both, monkeypatch):
    rows, days = obligations(random.Random(1), places=3), []
    monkeypatch.setattr(bulk_obligations, "added_up", lambda *given: days.append(1) or added_up(*given))
    assert (both(as_text(rows)), len(days)) == (1, 0)
    assert (both(as_text(rows[:5] + rows[6:])), len(days)) == (1, 1)


def test_a_file_with_a_stray_quote_in_every_row_is_left_to_the_row_by_row_reader(both, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_CHARACTERS", 500)
    assert both(as_text(table(random.Random(0), count=1_100)).replace("UNIT_", 'UNIT"')) == 1_100


def test_files_that_are_sorted_ahead_give_what_they_do_alone_even_if_one_changes_meanwhile(tmp_path, monkeypatch):
    def write(path, seed):
        rows = [f'"{when}","{code}",{mwh},' for when, code, mwh, _ in table(random.Random(seed), DAY_FIRST, 400)[1:]]
        rows[100 + seed] = "junk"
        path.write_text("\n".join([",".join(HEADER), *rows, ""]))
        return path

    def read(reader, path):
        return [outcome_of(decoded) for decoded in reader.read(path, Report(str(path)))]

    paths = [write(tmp_path / f"{number}.csv", number) for number in range(5)]
    reader, taken = FileReader(Decoder(), neighbours=[*paths, tmp_path / "absent.csv"]), []
    take = reader._ahead.take
    monkeypatch.setattr(reader._ahead, "take", lambda header: taken.append(take(header)) or taken[-1])
    for path in paths:
        if path is paths[3]:
            reader._ahead._coming[path].result()
            write(path, 9)
        assert read(reader, path) == read(FileReader(Decoder()), path)
    assert list(map(bool, taken)) == [False, True, True, False, True]
