"""Result tables read back for `diff`: our own files, or someone else's figures."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import polars as pl

from wem_refunds.audit.diff import EXACT, Figures, is_numeric
from wem_refunds.engine.events import DEFAULT_MARKET, clean_code
from wem_refunds.engine.restate import gathered
from wem_refunds.engine.tables import CODES, FLAG, TABLES, TEXT, Frames, Table
from wem_refunds.errors import BadValueError, RefundsError
from wem_refunds.outputs.csv_text import unguarded
from wem_refunds.rules import time


def figures_of(pieces: Iterable[Frames]) -> Figures:
    frames = gathered(pieces)
    return Figures({t: _typed(_as_text(frames.get(t, t.empty())), t, t.name) for t in TABLES.values()}, whole=True)


def read_figures(path: Path) -> Figures:
    """A folder of tables, or one file. Only a folder with every table and column is taken as whole."""
    if not path.exists():
        raise RefundsError(f"{path} does not exist. To compare versions, give --broker")
    frames: Frames = {}
    for file in _files_in(path) if path.is_dir() else [path]:
        for cells in _cells(file):
            table = _table_of(cells.columns, file)
            frames[table] = _typed(cells, table, str(file))
    if not frames:
        raise RefundsError(f"{path} holds no result tables")
    whole = len(frames) == len(TABLES) and all(frame.width == len(table.schema) for table, frame in frames.items())
    return Figures(frames, whole)


def _files_in(folder: Path) -> list[Path]:
    choices = ([folder / f"{name}{ending}" for ending in (".csv", ".csv.gz", ".parquet", ".xlsx")] for name in TABLES)
    return [found[0] for paths in choices if (found := [path for path in paths if path.exists()])]


def _cells(path: Path) -> list[pl.DataFrame]:
    try:
        with path.open("rb") as file:
            is_parquet = file.read(4) == b"PAR1"
        return [_as_text(pl.read_parquet(path)) if is_parquet else pl.read_csv(path, infer_schema=False)]
    except (OSError, pl.exceptions.PolarsError) as error:
        raise RefundsError(f"{path} cannot be read: {error}") from None


def _as_text(frame: pl.DataFrame) -> pl.DataFrame:
    def text(name: str, dtype: pl.DataType) -> pl.Expr:
        if dtype == CODES:
            return pl.col(name).list.join(";")
        return pl.col(name).dt.to_string("iso:strict") if dtype == pl.Datetime else pl.col(name).cast(TEXT)

    return frame.select(text(name, dtype) for name, dtype in frame.schema.items())


def _table_of(columns: Sequence[str], path: Path) -> Table:
    """The table with the most of these columns. The file's name settles a tie."""
    fitting = [table for table in TABLES.values() if set(table.key[1:]) <= set(columns)]
    if not fitting:
        raise RefundsError(f"{path} needs an interval or month column. Its columns are {', '.join(columns)}")
    keyed = [table for table in fitting if len(table.key) == max(len(other.key) for other in fitting)]
    return max(keyed, key=lambda table: (len(set(columns) & set(table.schema)), path.name.startswith(table.name)))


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
        "month": lambda cell: time.month_name(time.parse_month(cell[:7] if cell[7:10] == "-01" else cell)),
        "missing": str.upper,
    }
    standard = spellings.get(text.name, clean_code)
    return text.replace({cell: standard(cell) for cell in text.drop_nulls().unique()})
