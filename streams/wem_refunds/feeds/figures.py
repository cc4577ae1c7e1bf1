"""Result tables read back for `diff`: our own files, or someone else's figures."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import polars as pl

from wem_refunds.audit.diff import EXACT, Figures, is_numeric
from wem_refunds.engine.events import DEFAULT_MARKET, clean_code
from wem_refunds.engine.restate import gathered
from wem_refunds.engine.tables import CODES, FLAG, TABLES, TEXT, Frames, Table
from wem_refunds.errors import BadValueError, RefundsError, UnreadableFileError
from wem_refunds.feeds.guarded_text import unguarded
from wem_refunds.feeds.options import FileOptions
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.tables import records
from wem_refunds.feeds.tables.header import Format, headers_in, plain_name
from wem_refunds.rules import time


def figures_of(pieces: Iterable[Frames]) -> Figures:
    frames = gathered(pieces)
    return Figures({t: _typed(_as_text(frames.get(t, t.empty())), t, t.name) for t in TABLES.values()}, whole=True)


def read_figures(path: Path, options: FileOptions) -> Figures:
    """A folder of tables, or one file. Only a folder with every table and column is taken as whole."""
    if not path.exists():
        raise RefundsError(f"{path} does not exist. To compare versions, give --broker")
    frames: Frames = {}
    for file in _files_in(path) if path.is_dir() else [path]:
        for table, cells in _cells(file, options):
            if table in frames:
                raise RefundsError(f"{path} holds two tables of {table.name}. Join them into one")
            frames[table] = _typed(cells, table, str(file))
    if not frames:
        raise RefundsError(f"{path} holds no result tables")
    # Tables from before a column was added are whole too.
    lacking = ({*table.schema} - {*frame.columns, *table.nullable, "awaiting"} for table, frame in frames.items())
    whole = len(frames) == len(TABLES) and not any(lacking)
    return Figures(frames, whole)


def _files_in(folder: Path) -> list[Path]:
    choices = ([folder / f"{name}{ending}" for ending in (".csv", ".csv.gz", ".parquet", ".xlsx")] for name in TABLES)
    return [found[0] for paths in choices if (found := [path for path in paths if path.exists()])]


def _cells(path: Path, options: FileOptions) -> Iterator[tuple[Table, pl.DataFrame]]:
    """Each table in the file, with every cell as text in its standard spelling."""
    formats = [_format(table, path) for table in TABLES.values()]
    try:
        with path.open("rb") as file:
            is_parquet = file.read(4) == b"PAR1"
        if is_parquet or _is_our_own_csv(path):
            cells = (
                _as_text(pl.read_parquet(path, glob=False))
                if is_parquet
                else pl.read_csv(path, infer_schema=False, glob=False)
            )
            names = set(map(plain_name, cells.columns))
            best = max(formats, key=lambda form: (not form.lacks(names), form.matches(names), form.rank(names)))
            if missing := best.lacks(names):
                raise UnreadableFileError(
                    str(path), f"it lacks the column {missing[0]}. It has {', '.join(cells.columns)}"
                )
            yield best.meaning, cells
            return
        for header in headers_in(path, str(path), formats):
            yield header.format.meaning, _standard_cells(records.Table(header, options, Report(str(path))))
    except (OSError, pl.exceptions.PolarsError) as error:
        raise UnreadableFileError(str(path), str(error)) from None


def _format(table: Table, path: Path) -> Format[Table]:
    """The file's name settles only which of two tables with the same columns is meant."""
    numbers = tuple(name for name in table.values if is_numeric(table, name))
    named = path.name.startswith(table.name)
    return Format(
        table.name, table, table.key[1:], ("market", *table.values), numbers, ("interval",), rank=lambda _: named
    )


def _is_our_own_csv(path: Path) -> bool:
    """A million rows are too many to read cell by cell, so a file that starts exactly as ours do is read in one go."""
    with path.open("rb") as file:
        header, first_row = file.readline(1000), file.readline(1000)
    is_ours = any(header == ",".join(table.schema).encode() + b"\n" for table in TABLES.values())
    return is_ours and b"+08:00," in first_row and b'"' not in first_row


def _standard_cells(table: records.Table) -> pl.DataFrame:
    def cell(record: records.Record, name: str) -> str | None:
        if name in table.header.format.numbers:
            return None if (number := record.number(name)) is None else f"{number:f}"
        return (
            record.stamp(name) if name == "interval" else record.month(name) if name == "month" else record.text(name)
        )

    rows = []
    for record in table.records():
        try:
            rows.append([cell(record.whole(), name) for name in table.header.places])
        except BadValueError as error:
            raise UnreadableFileError(record.source, str(error)) from None
    return pl.DataFrame(rows, dict.fromkeys(table.header.places, TEXT), orient="row")


def _as_text(frame: pl.DataFrame) -> pl.DataFrame:
    def text(name: str, dtype: pl.DataType) -> pl.Expr:
        if dtype == CODES:
            return pl.col(name).list.join(";")
        return pl.col(name).dt.to_string("iso:strict") if dtype == pl.Datetime else pl.col(name).cast(TEXT)

    return frame.select(text(name, dtype) for name, dtype in frame.schema.items())


def _typed(cells: pl.DataFrame, table: Table, source: str) -> pl.DataFrame:
    if "market" not in cells.columns:
        cells = cells.with_columns(market=pl.lit(DEFAULT_MARKET))
    typed = []
    for name in (name for name in table.schema if name in cells.columns):
        text = cells[name].str.strip_chars().replace("", None)
        if name in table.key and text.has_nulls():
            raise RefundsError(f"{source}: row {text.is_null().arg_true()[0] + 1} has no {name}")
        try:
            typed.append(_column(text, table).alias(name))
        except BadValueError as error:
            raise RefundsError(f"{source}: {name}: {error}") from None
    frame = pl.DataFrame(typed)
    if (repeated := frame.select(table.key).is_duplicated()).any():
        raise RefundsError(f"{source} has two rows for {'|'.join(frame.filter(repeated).select(table.key).row(0))}")
    return frame


def _column(text: pl.Series, table: Table) -> pl.Series:
    if is_numeric(table, text.name):
        numbers = text.cast(EXACT, strict=False)
        if len(bad := text.filter(numbers.is_null() & text.is_not_null())):
            raise BadValueError(f"{bad[0][:40]!r} is not a number")
        return numbers
    if table.schema[text.name] == FLAG or text.name == "status":
        return text.str.to_lowercase()
    text = text.to_frame().select(unguarded(pl.first())).to_series()
    spellings: dict[str, Callable[[str], str]] = {
        "interval": lambda cell: time.stamp(time.parse_interval(cell)),
        "month": lambda cell: time.month_name(time.parse_month(cell)),
        "missing": str.upper,
        "awaiting": str.upper,
    }
    standard = spellings.get(text.name, clean_code)
    return text.replace({cell: standard(cell) for cell in text.drop_nulls().unique()})
