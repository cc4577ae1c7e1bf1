"""The apostrophe that keeps a CSV cell from being run as a formula."""

import polars as pl

# A spreadsheet runs a cell that starts with one of these.
FORMULA_START = r"^('*[=+\-@\t\r])"


def unguarded(text: pl.Expr) -> pl.Expr:
    """A text column as it was before `write_csv` guarded it."""
    return text.str.replace("^'" + FORMULA_START[1:], "$1")
