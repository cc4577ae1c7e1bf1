"""Reads the two sets of figures that `diff` compares, and filters them by market, month and participant."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from wem_refunds.data_warnings.finding import counted
from wem_refunds.engine.tables import FACTORS
from wem_refunds.errors import RefundsError
from wem_refunds.feeds.options import FileOptions
from wem_refunds.kafka.connection import Connection
from wem_refunds.outputs.selection import Selection
from wem_refunds.reconcile.diff import Figures
from wem_refunds.reconcile.figures import FigureFiles, codes_in, figures_of
from wem_refunds.state.versions import Versions, parse_as_at


def read_sides(
    names: tuple[str, str], connection: Connection | None, options: FileOptions, market: str | None, chosen: Selection
) -> tuple[Figures, Figures]:
    asked = {"market": [market] if market else [], "month": chosen.months, "participant": chosen.participants}
    given = {key: value for key, values in asked.items() if len(values) == 1 for value in values}

    def opened(name: str) -> Figures | FigureFiles:
        if connection and not Path(name).exists():
            versions = Versions(connection)
            figures = figures_of(
                piece for state in versions.markets(parse_as_at(name), market) for piece in state.all_rows()
            )
            return replace(figures, findings=tuple(versions.set_aside.values()), notes=tuple(versions.notes()))
        return FigureFiles(Path(name), options, given)

    def read(side: Figures | FigureFiles, other: Figures | FigureFiles) -> Figures:
        codes = codes_in(other.frames) if isinstance(other, Figures) else other.codes()
        return side if isinstance(side, Figures) else side.figures({*codes, *chosen.participants})

    first, second = map(opened, names)
    a, b = read(first, second), read(second, first)
    if market and not any(market in frame["market"] for side in (a, b) for frame in side.frames.values()):
        raise RefundsError(f"--market {market} matches no row")
    return _narrowed(a, b, market, chosen), _narrowed(b, a, market, chosen)


def _narrowed(side: Figures, other: Figures, market: str | None, chosen: Selection) -> Figures:
    frames = {}
    for table, frame in side.frames.items():
        rows = frame.filter(pl.col("market") == market) if market else frame
        frames[table] = chosen.apply(table, rows)
        if table is FACTORS and chosen.participants and table in other.frames:
            frames[table] = _of_chosen_participants(
                Selection(chosen.months).apply(table, rows), other.frames[table], chosen
            )
    dropped = sum(frame.height - frames[table].height for table, frame in side.frames.items())
    notes = [f"{side.path}: the flags left out {counted(dropped, 'row')}"] if dropped and side.path else []
    return replace(side, frames=frames, notes=(*side.notes, *notes))


def _of_chosen_participants(rows: pl.DataFrame, theirs: pl.DataFrame, chosen: Selection) -> pl.DataFrame:
    """Keep a facility's row if either side names a chosen participant for it, or if neither side names any."""
    named = [frame.select(*FACTORS.key, "participant") for frame in (rows, theirs) if "participant" in frame.columns]
    if not named:
        return rows
    owners = pl.concat(named).drop_nulls()
    wanted = owners.filter(pl.col("participant").is_in(list(chosen.participants)))
    return rows.join(owners.join(wanted, FACTORS.key, how="anti"), FACTORS.key, how="anti")
