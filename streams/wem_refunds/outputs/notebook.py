"""The HTML summary of results that a notebook shows. Codes and file names are users' text, so everything is escaped."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from html import escape

import polars as pl

_MOST_ROWS, _MOST_REMARKS = 24, 10


def summary_html(headlines: Sequence[str], remarks: Sequence[str], name: str, frame: pl.DataFrame) -> str:
    more = [f"and {len(remarks) - _MOST_REMARKS:,} more"] * (len(remarks) > _MOST_REMARKS)
    listed = _each("li", [*remarks[:_MOST_REMARKS], *more])
    return f"<div><p><b>Tables</b>: {escape('; '.join(headlines))}</p><ul>{listed}</ul>{_table(name, frame)}</div>"


def _table(name: str, frame: pl.DataFrame) -> str:
    if frame.is_empty():
        return ""
    filled = frame.select(column.name for column in frame if column.null_count() < frame.height)
    caption = name + f": the first {_MOST_ROWS} of {frame.height:,} rows" * (frame.height > _MOST_ROWS)
    rows = "".join(f"<tr>{_each('td', map(_cell, row))}</tr>" for row in filled.head(_MOST_ROWS).iter_rows())
    return f"<table>{_each('caption', [caption])}<tr>{_each('th', filled.columns)}</tr>{rows}</table>"


def _cell(value: object) -> str:
    return "" if value is None else f"{value:,}" if isinstance(value, Decimal) else str(value)


def _each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)
