"""November, closed and then corrected and closed again."""

from functools import cache

import pytest

from tests.billing.documents.november import CORRECTIONS, EVENTS, MONTH, NOTE
from tests.in_process import call
from tests.support import only, read_csv, write_events
from wem_refunds.billing.documents import render
from wem_refunds.cli.kafka_options import KafkaOptions
from wem_refunds.cli.open_market import MarketOptions, OpenedMarket
from wem_refunds.cli.options import ReadingOptions
from wem_refunds.rules.time import parse_month


class Closed:
    def __init__(self, folder):
        self.files = [write_events(folder / "first.jsonl", EVENTS), write_events(folder / "late.jsonl", CORRECTIONS)]
        self.book = folder / "book"
        for files in (self.files[:1], self.files):
            assert (
                call("close", MONTH, *files, "--book", self.book, "--note", NOTE, "--issued-by", "J Bloggs").code == 0
            )
        source = MarketOptions(KafkaOptions(), ReadingOptions(), book=self.book)
        books = OpenedMarket(self.files, source, lambda text: None).books
        self.bills = {run: books.bill(parse_month(MONTH), run) for run in (1, 2)}
        self.document = cache(lambda participant, run, format: render(self.bills[run], participant, format))

    def billed(self, participant, run):
        return only(read_csv(self.book / "runs.csv"), participant=participant, run=str(run))


@pytest.fixture(scope="session")
def closed(tmp_path_factory):
    return Closed(tmp_path_factory.mktemp("november"))
