"""The outage file is issued again, and the connector sends only what changed."""

import logging
import threading
from contextlib import closing, contextmanager

import pytest

from tests.listing_server import Site
from tests.support import NOW, TIGHT_EVENING, replayed, wait_for, write_events
from wem_refunds.connectors.source.changed_outages import ChangedOutages
from wem_refunds.connectors.source.connector import Connector
from wem_refunds.connectors.source.listing.address import Address
from wem_refunds.connectors.source.listing.folder import ListedFolder
from wem_refunds.connectors.source.listing.settings import ListingSettings
from wem_refunds.connectors.source.publisher import Publisher
from wem_refunds.connectors.source.sent_spans import SentSpans
from wem_refunds.data_warnings.codes import Code
from wem_refunds.feeds.decoding.decoder import Decoder
from wem_refunds.feeds.files import FileReader
from wem_refunds.feeds.limits import Limits
from wem_refunds.feeds.options import FileOptions
from wem_refunds.kafka.connection import BrokerAwayError
from wem_refunds.topics import TopicShape

HEADER = "OutageNumber,Facility,OutageType,CommencementInterval,EndInterval,Status,FacilityRAC,ModifiedDateTime\n"


def row(number, remaining_mw=300, status="Approved", facility="COAL_1", minute=0):
    times = "2022-11-15 17:00:00.0000000,2022-11-15 17:25:00.0000000"
    return f"{number},{facility},Forced,{times},{status},{remaining_mw},2022-11-15 18:{minute:02}:00.0000000\n"


class Issues:
    """Each file is read as by a connector that has just started."""

    def __init__(self, folder):
        self.folder, self.record, self.topic_id, self.count = folder, folder / "spans.json", "first", 0

    def send(self, *rows, header=HEADER, name=None, committed=True, warn=()):
        self.count += 1
        path = self.folder / (name or f"GeneratorOutages_{self.count}.csv")
        path.write_text(header + "".join(rows))
        self.changes = changes = ChangedOutages(path.name, lambda: SentSpans(self.record, self.topic_id))

        def read():
            yield from FileReader(Decoder()).read(path, changes.report)
            for line in warn:
                changes.report.warn(Code.OTHER, "doubtful", f"{path.name} line {line}")

        chunks = list(changes.of(read()))
        self.rejected = [own.source.split()[-1] for decoded in chunks for own in decoded.rejections]
        self.warnings = {own.code: own for own in changes.report.findings}
        if committed:
            changes.record()
        events = (event for decoded in chunks for batch in decoded.batches for event in batch.events())
        return [(event["id"], event.get("remaining_mw")) for event in events]


@pytest.fixture
def issues(tmp_path):
    return Issues(tmp_path)


def test_only_new_changed_and_cancelled_outages_are_sent(issues):
    assert len(issues.send(*map(row, range(1, 2_501)))) == 2_500
    changed = [row(2_501), row(1, 200, minute=1), row(2, status="Cancelled", minute=1), row(3, minute=1)]
    rest = list(map(row, range(4, 2_501)))
    assert issues.send(*changed, *rest) == [("2501", 300), ("1", 200), ("2", None), ("3", 300)]
    assert issues.changes.unchanged == 2_497
    assert (issues.send(*rest, *changed), issues.warnings) == ([], {})


def test_a_row_that_goes_back_at_one_revision_is_sent_each_time(issues):
    assert [issues.send(row(1, mw)) for mw in (300, 200, 300, 300)] == [[("1", 300)], [("1", 200)], [("1", 300)], []]


def test_an_outage_with_two_rows_is_sent_whole_or_not_at_all(issues):
    assert issues.send(row(1, 300), row(1, 200)) == [("1", 300), ("1", 200)]
    assert issues.send(row(1, 300), row(1, 200)) == []
    assert issues.send(row(1, 200), row(1, 300)) == [("1", 200), ("1", 300)]


@pytest.mark.parametrize("next_mw", [200, 300])
def test_after_a_crash_neither_the_old_row_nor_the_new_passes_as_sent(issues, next_mw):
    issues.send(row(1, 300), row(2))
    issues.send(row(1, 200), row(2), committed=False)
    assert issues.send(row(1, next_mw), row(2)) == [("1", next_mw)]


@pytest.mark.parametrize("loss", ["deleted", "cut", "another topic"])
def test_a_record_that_is_lost_or_of_another_topic_only_costs_sending_again(issues, loss):
    issues.send(row(1))
    if loss == "deleted":
        issues.record.unlink()
    elif loss == "cut":
        issues.record.write_bytes(issues.record.read_bytes()[:-9])
    else:
        issues.topic_id = "second"
    assert (issues.send(row(1)), issues.send(row(1))) == ([("1", 300)], [])


def test_a_rows_rejection_or_warning_is_sent_once_wherever_the_row_moves(issues):
    def told(*rows, warn, **more):
        issues.send(*rows, warn=warn, **more)
        return issues.rejected, [source.split()[-1] for own in issues.warnings.values() for source in own.sources]

    bad = row(9, "oops")
    assert told(bad, row(1), warn=[3], committed=False) == (["2"], ["3"])
    assert told(bad, row(1), warn=[3]) == (["2"], ["3"])
    assert told(row(1), row(2), bad, warn=[2]) == ([], [])
    assert issues.changes.faults_as_before == 2
    assert told(row(1), row(2), bad, row(8, "oops"), warn=[3]) == (["5"], ["3"])
    assert told(row(1), row(2), warn=[]) == ([], [])
    assert told(row(1), row(2), bad, warn=[3]) == (["4"], ["3"])


def test_an_outage_that_is_no_longer_listed_stays_and_is_warned_of_once(issues):
    issues.send(row(1), row(2), row(3), row(4, status="Cancelled"))
    assert issues.send(row(1), row(3, "oops")) == []
    assert issues.warnings["span-not-relisted"].message.endswith("still counts: COAL_1 2, COAL_1 3")
    assert (issues.send(row(1)), issues.warnings) == ([], {})


def test_a_log_is_compared_only_with_its_own_earlier_version(issues):
    def log(name, number):
        line = f"COAL_1,{number},forced,2022-11-15 17:00,2022-11-15 18:00,50\n"
        issues.send(line, header="facility,id,kind,start,end,mw\n", name=name)
        return "span-not-relisted" in issues.warnings

    issues.send(row(1))
    assert [log("a.csv", 7), log("b.csv", 8), log("a.csv", 7), log("a.csv", 9)] == [False, False, False, True]


def test_other_files_lose_nothing_and_need_no_record(issues):
    issues.record = None
    for _ in range(2):
        issues.send(f"{NOW},COAL_1,oops\n", header="Trading Interval,Facility Code,Energy Generated (MWh)\n", warn=[2])
        assert (issues.rejected, list(issues.warnings)) == (["2"], ["other"])


@contextmanager
def running(cluster, source):
    stopping = threading.Event()
    connector = Connector(cluster.connection, TopicShape(), source(stopping), Limits(), FileOptions, stopping)
    thread = threading.Thread(target=connector.run, args=(0,))
    thread.start()
    try:
        yield lambda count: wait_for(lambda: connector.files_sent >= count or not thread.is_alive(), "the files")
    finally:
        stopping.set()
        thread.join()


@pytest.mark.parametrize("listed", [False, True], ids=["drop folder", "listing"])
def test_kafka_gets_only_the_changes_and_gives_the_tables_of_every_issue(
    cluster, tmp_path, caplog, monkeypatch, listed
):
    caplog.set_level(logging.INFO, "wem_refunds")
    folder, site, files = tmp_path / "folder", Site(), []
    folder.mkdir()

    def source(stopping):
        settings = ListingSettings(poll_seconds=0.1)
        return ListedFolder(Address.parse(site.url), settings, folder, "wem", stopping) if listed else folder

    def issue(*rows):
        files.append(tmp_path / f"GeneratorOutages_{len(files)}.csv")
        files[-1].write_text(HEADER + "".join(rows))
        site.put(files[-1].name, files[-1].read_bytes()) if listed else (folder / files[-1].name).hardlink_to(files[-1])

    def fail_once(publisher, chunks):
        monkeypatch.undo()
        list(chunks)
        raise BrokerAwayError("it is away")

    peak, gas, bad = row(2, 10, facility="PEAK_1"), row(3, 590, facility="GAS_1"), row(9, "oops")
    with closing(site):
        with running(cluster, source) as sent:
            issue(row(1), peak, gas, bad)
            sent(1)
        monkeypatch.setattr(Publisher, "send_file", fail_once)
        with running(cluster, source) as sent:
            issue(bad, row(1, 350, minute=5), gas)
            sent(1)
    assert "waiting for the Kafka broker: it is away" in caplog.messages
    said = "1 events, 0 rejected, 1 outages unchanged, 1 rejections and warnings as before"
    assert f"sent GeneratorOutages_1.csv: {said}" in caplog.messages
    assert (cluster.count("outages"), cluster.count("rejected")) == (4, 1)
    if listed:
        rest = write_events(tmp_path / "rest.jsonl", [own for own in TIGHT_EVENING if own["type"] != "outage"])
        cluster.run("publish", rest)
        cluster.work()
        assert "PEAK_1 2" in cluster.warnings()["WEM", "span-not-relisted"]
        for file in files:
            file.write_text(file.read_text().replace(bad, ""))
        assert cluster.exported() == replayed(tmp_path, rest, *files)
