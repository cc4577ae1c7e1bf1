"""Load markets that were calculated from files into the database, in one transaction."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

import polars as pl

from wem_refunds.connectors.sink.database.store import SinkDatabase
from wem_refunds.data_warnings.finding import Finding, grouped
from wem_refunds.engine.market import Market
from wem_refunds.engine.rows import warning_rows
from wem_refunds.engine.tables import CALCULATED_TABLES, RUNS, WARNINGS

FILES = "files"


def load_markets(
    store: SinkDatabase,
    markets: Iterable[Market],
    warnings: Mapping[str, Sequence[Finding]],
    runs: Mapping[str, pl.DataFrame],
    removing: Iterable[str],
    show: Callable[[str], None],
) -> Counter[str]:
    """Gives the number of rows loaded, by table. A market that is not in `runs` keeps its stored runs."""
    rows: Counter[str] = Counter()
    with store.transaction():
        for code in removing:
            store.remove(code)
        for market in markets:
            code = market.code
            rows[RUNS.name] += store.keep_runs(code, runs.get(code))
            loadings = {table: store.loading(table, code, whole=True) for table in CALCULATED_TABLES}
            loadings[WARNINGS].put(warning_rows(code, grouped(warnings.get(code, ()))))
            for frames in market.all_rows():
                for table, frame in frames.items():
                    loadings[table].put(frame)
                show(f"Loading {code}: {sum(each.rows for each in loadings.values()):,} rows so far")
            for table, loading in loadings.items():
                loading.finish()
                rows[table.name] += loading.rows
            store.place(code, FILES, None, None, market.rules.fingerprint, None)
    return rows
