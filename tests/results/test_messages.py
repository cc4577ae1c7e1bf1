"""Result rows encoded as Kafka messages."""

import io
import random

import polars as pl

from tests.random_events import random_events
from tests.support import batches_of
from wem_refunds.engine.fact_store import FactStore
from wem_refunds.engine.market_warnings import warnings_of
from wem_refunds.engine.restate import Change, gathered
from wem_refunds.engine.rows import warning_rows
from wem_refunds.engine.tables import FORECASTS, WARNINGS
from wem_refunds.results.messages import encode_in_slices, encode_rows

FLOATS = [0.0, -0.0, 1.0, 1e-6, 1.5e-5, 0.0001, 0.1 + 0.2, 123456789.123456, 1e15, 1e16, 1e21, -2.5, None, float("inf")]
TEXTS = ['a"b', "\\", "\n\t\x01\x7f", "é😀\u2028", "/<", ""]


def test_a_row_is_the_bytes_that_write_ndjson_gives_as_in_earlier_releases():
    odd = [(text, text, value, value) for text in TEXTS for value in FLOATS]
    frames = [(FORECASTS, pl.DataFrame(odd, FORECASTS.schema, orient="row"))]
    for seed in range(8):
        ledger = FactStore()
        for batch in batches_of(random_events(random.Random(seed))):
            ledger.add(batch)
        for code, market in ledger.markets(None).items():
            frames += [*gathered(market.all_rows()).items(), (WARNINGS, warning_rows(code, warnings_of(market)))]
    for table, frame in frames:
        gone = frame.select(table.key).head(2)
        frame.with_columns(version=7).write_ndjson(lines := io.BytesIO())
        gone.with_columns(version=7, status=pl.lit("withdrawn")).write_ndjson(lines)
        assert encode_rows(Change(table, frame, gone, 0), 7)[1] == lines.getvalue().splitlines(), table.name


def test_a_large_change_is_the_same_messages_in_slices():
    rows = pl.DataFrame([("WEM", str(n), n / 7, None) for n in range(35_000)], FORECASTS.schema, orient="row")
    change = Change(FORECASTS, rows, rows.select(FORECASTS.key).head(3), 0)
    keys, values = zip(*encode_in_slices(change, 7), strict=True)
    assert len(keys) > 3 and (sum(keys, []), sum(values, [])) == encode_rows(change, 7)  # noqa: RUF017
