"""Warn of events added to a comparison that can have no effect: those of another market, or outside the results."""

from collections.abc import Iterator, Sequence

import numpy as np

from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding, counted, some_of
from wem_refunds.engine.checks.warning_messages import period
from wem_refunds.engine.market import Market
from wem_refunds.engine.store.batch import Batch
from wem_refunds.engine.store.series import KEY, interval_of


def without_effect(added: Sequence[Batch], market: Market) -> Iterator[Finding]:
    """The warnings about the `added` events, which `market` must already hold."""
    if others := sorted({batch.market for batch in added} - {market.code}):
        yield Finding(
            Code.IGNORED_OPTION, f"the added events of {some_of(others)} are not in {market.code}, which is compared"
        )
    keys = [columns[KEY] for batch in added if batch.market == market.code for columns in batch.series.values()]
    intervals = np.unique(interval_of(np.concatenate([np.empty(0, np.int64), *keys]))).tolist()
    if lacking := [interval for interval in intervals if not market.has_results(interval)]:
        said = (
            f"the added events fall in {counted(len(lacking), 'interval')} with no results, "
            f"{period(lacking[0], lacking[-1])}, so they cost nothing there. Add readings for those intervals too"
        )
        yield Finding(Code.OUTSIDE_RESULTS, said, (), len(lacking), "added", first=lacking[0], last=lacking[-1])
