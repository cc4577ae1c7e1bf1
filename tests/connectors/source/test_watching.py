"""`publish --watch URL`, from a server on loopback to Kafka."""

import gzip
from contextlib import closing

import pytest

from tests.cluster import logged
from tests.in_process import call
from tests.listing_server import LONG_AGO, Site, answer
from tests.support import NOW, TIGHT_EVENING, replayed, write_events

SCADA = "Trading Interval,Facility Code,Energy Generated (MWh)\n"


def test_a_listing_gives_the_tables_that_replay_gives_through_a_kill_and_a_failing_server(cluster, tmp_path):
    standing = write_events(tmp_path / "standing.jsonl", TIGHT_EVENING[:5])
    scada, credits = tmp_path / "scada.csv", tmp_path / "credits.csv"
    scada.write_text(SCADA + f"{NOW},COAL_1,150\n{NOW},GAS_1,287.5\n{NOW},PEAK_1,0\n")
    credits.write_text("Facility,2021-22,2022-23\nCOAL_1,400,390\n")
    with closing(Site()) as site:
        site.put("standing.jsonl", standing.read_bytes())
        site.put("credits.csv", credits.read_bytes())
        site.put("2022/scada.csv.gz", gzip.compress(f"{SCADA}{NOW},COAL_1,140\n{NOW},GAS_1,oops\n".encode()))
        site.put("notes.txt", "Nothing to read\n", LONG_AGO + 1)
        url, state = site.url.replace("//", "//analyst:s3cret@"), tmp_path / "state/wem-refunds"
        watch = ("publish", "--watch", url, "--poll", 0.1, "--depth", 1, "--log-level", "debug")
        first = cluster.start(*watch, env={"XDG_STATE_HOME": str(state.parent)})
        logged(first, "set aside: notes.txt")
        first.kill()
        first.wait()
        (state,) = state.iterdir()
        assert "1 events, 1 rejected (see set-aside/2022%2Fscada.csv.gz.rejected.csv)" in first.log.read_text()
        assert "oops" in (state / "set-aside/2022%2Fscada.csv.gz.rejected.csv").read_text()

        site.put("2022/scada.csv.gz", scada.read_bytes(), LONG_AGO + 2)
        site.next["2022/scada.csv.gz"] = [answer(503), answer(200, scada.read_bytes()[:-30], Content_Length=999)]
        second = cluster.start(*watch, "--state", state)
        logged(second, "sent 2022/scada.csv.gz: 3 events, 0 rejected")
        second.terminate()
        assert second.wait(30) == 0
    assert "Files sent: 1. Files set aside: 1" in second.log.read_text()
    assert "s3cret" not in first.log.read_text() + second.log.read_text()
    assert (cluster.count("metering"), cluster.count("standing")) == (4, 7)
    cluster.work()
    assert cluster.exported() == replayed(tmp_path, standing, credits, scada)


@pytest.mark.parametrize(
    "url",
    [
        "ftp://analyst:s3cret@127.0.0.1/",
        "analyst:s3cret@127.0.0.1/data",
        "http://analyst:s3cret/@127.0.0.1/",
        "http://127.0.0.1:1/s3cret@127.0.0.1/",
        "http://127.0.0.1:s3cret/",
        "http://127.0.0.1/?key=s3cret",
        "http://127.0.0.1/s3cret/%2e%2e/",
        "http:///s3cret",
    ],
)
def test_a_url_that_cannot_be_used_is_refused_without_being_quoted(url, cluster, monkeypatch):
    monkeypatch.setattr("wem_refunds.cli.logs.start_logging", lambda *_: None)
    monkeypatch.setattr("wem_refunds.cli.watch_options.Connector", None)
    done = call("publish", *cluster.options, "--watch", url)
    assert (done.code, "--watch needs" in done.stderr, "s3cret" in done.stderr) == (2, True, False)
