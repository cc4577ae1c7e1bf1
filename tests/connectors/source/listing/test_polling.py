"""Which of a listing's files are fetched, and when."""

import os
import threading
import time
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.listing_server import LONG_AGO, Site, answer, apache, bare, iis, nginx
from wem_refunds.connectors.source.listing import folder
from wem_refunds.connectors.source.listing.client import Validators
from wem_refunds.connectors.source.listing.page import links_in
from wem_refunds.connectors.source.listing.versions import Versions
from wem_refunds.errors import RefundsError


@pytest.mark.parametrize("style", [iis, apache, nginx, bare])
def test_each_servers_listing_gives_its_files_oldest_first_and_then_only_what_changes(opened, watch, caplog, style):
    site = opened(Site(style))
    names = ["z & y #1.csv", "scada-9.csv", "scada-10.csv", "2024/März 50%.csv", "x" * 250 + "1", "x" * 250 + "2"]
    for name, modified in reversed(list(zip(names, (0, 1, 1, 2, 3, 3), strict=True))):
        site.put(name, name, LONG_AGO + modified)
    watcher = watch(site.url.rstrip("/"), depth=1)
    assert list(watcher.poll().items()) == list(zip(names, names, strict=True))
    assert watcher.poll() == {}
    site.put("scada-9.csv", "scada-8.csv", LONG_AGO + 1)
    site.put("new.csv", "new")
    assert watcher.poll() == {"new.csv": "new", "scada-9.csv": "scada-8.csv"}
    assert len(site.served) == len(names) + 2
    assert caplog.messages == []


@pytest.mark.parametrize("style", [iis, apache, nginx])
def test_a_files_details_are_those_of_its_own_row(style):
    page = style("/", [("a", 111, LONG_AGO), ("b", 222, LONG_AGO)]).encode()
    details = {link.target[-1]: link.details for link in links_in(page, None)}
    assert [(size in details["a"], size in details["b"]) for size in ("111", "222")] == [(True, False), (False, True)]


def test_a_page_may_be_in_another_encoding_or_malformed():
    for encoding in ("cp1252", "utf-16"):
        page = '<![odd]><A href=März.csv>1</A><a name="top"></a><a href="cut.c'.encode(encoding)
        assert [link.target for link in links_in(page, "no-such")] == ["März.csv"]


def test_pythons_own_server_is_read(watch, tmp_path):
    file = tmp_path / "served/data/a b.csv"
    file.parent.mkdir(parents=True)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=file.parents[1])) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        watcher = watch(f"http://127.0.0.1:{server.server_port}/data")
        for number in range(2):
            file.write_text(str(number))
            os.utime(file, (LONG_AGO + number,) * 2)
            assert (watcher.poll(), watcher.poll()) == ({"a b.csv": str(number)}, {})
        server.shutdown()


@pytest.mark.parametrize(
    ("validators", "header"),
    [(("ETag",), "If-None-Match"), (("Last-Modified",), "If-Modified-Since"), ((), None)],
)
def test_a_restart_takes_nothing_twice_and_misses_no_change(opened, watch, validators, header):
    site = opened(Site(bare, validators))
    site.put("same.csv", "same")
    for number, text in enumerate("ABA"):
        site.put("a.csv", text, LONG_AGO + number)
        watcher = watch(site.url)
        assert watcher.poll() == {"a.csv": text} | ({} if number else {"same.csv": "same"})
        assert watcher.poll() == {}
        watcher.close()
    assert site.served.count("same.csv") == (1 if header else 6)
    assert [name for name in site.asked("same.csv")[-1].headers if name.startswith("If-")] == [header] * bool(header)


def test_a_tag_that_apache_marked_as_compressed_is_also_given_without_the_mark(site, watch):
    site.put("a.csv", "A")
    site.next["a.csv"] = [answer(200, b"A", ETag='"5-a-gzip"')]
    watcher = watch(site.url)
    assert (watcher.poll(), watcher.poll()) == ({"a.csv": "A"}, {})
    assert site.asked("a.csv")[1].headers["If-None-Match"] == '"5-a-gzip", "5-a"'


def test_a_file_that_may_have_reached_the_broker_does_not_leave_its_earlier_version_as_sent(site, watch):
    site.put("a.csv", "A")
    watcher = watch(site.url)
    watcher.poll()
    site.put("a.csv", "B")
    time.sleep(0.02)
    assert watcher.folder.ready(0) == ["a.csv"]
    with pytest.raises(KeyboardInterrupt), watcher.folder.taken("a.csv") as arrival:
        watcher.folder.record_sending(arrival)
        raise KeyboardInterrupt
    assert watcher.folder.ready(0) == ["a.csv"]
    watcher.close()
    site.put("a.csv", "A")
    assert watch(site.url).poll() == {"a.csv": "A"}


def test_a_damaged_record_of_versions_costs_only_a_download(site, watch, caplog):
    site.put("a.csv", "A")
    watcher = watch(site.url)
    watcher.poll()
    watcher.close()
    watcher.folder.record("versions", ".json").write_bytes(b'["\xff')
    assert (watch(site.url).poll(), site.served) == ({}, ["a.csv"] * 2)
    assert "is damaged" in caplog.text


def test_a_second_change_within_one_second_is_seen(opened, watch):
    site, moment = opened(Site(bare, ("Last-Modified",))), time.time() + 60
    watcher = watch(site.url)
    for text in "AB":
        site.put("a.csv", text, moment)
        assert watcher.poll() == {"a.csv": text}


def test_a_file_that_is_still_being_written_waits(site, watch, caplog):
    site.put("old.csv", "old")
    site.put("a.csv", "whole", time.time())
    site.next["a.csv"] = [answer(200, part) for part in (b"w", b"wh", b"who", b"whol")]
    watcher = watch(site.url)
    assert [watcher.poll(settle=0.05) for _ in range(3)] == [{"old.csv": "old"}, {}, {"a.csv": "whole"}]
    first, second, *_ = site.asked("a.csv")
    assert second.at - first.at >= 0.05
    assert (caplog.text.count("still changing"), len(site.asked("old.csv"))) == (1, 3)


def test_a_listing_is_asked_for_conditionally_and_its_files_are_still_checked(site, watch):
    site.put("a.csv", "A")
    site.next[""] = [answer(200, site.page(""), ETag='"page"'), answer(304)]
    watcher = watch(site.url)
    assert watcher.poll() == {"a.csv": "A"}
    site.put("a.csv", "B")
    assert watcher.poll() == {"a.csv": "B"}
    assert site.asked("")[1].headers["If-None-Match"] == '"page"'


def test_the_server_is_left_alone_between_polls(site, watch):
    watcher = watch(site.url, poll_seconds=600)
    watcher.poll()
    site.put("a.csv", "A")
    assert (watcher.poll(), len(site.requests)) == ({}, 1)


def test_a_file_whose_row_stays_the_same_is_asked_about_hourly_and_a_date_alone_is_trusted_for_a_day(tmp_path):
    now, dated = 0, Validators("", "then")
    versions, listed = Versions(tmp_path / "v", "url", lambda: now), {"row": "10:00 5", "bare": ""}
    asked = {}
    versions.dealt_with("row", "digest", dated)
    for now in (0, 60, 180, 240, 3_700, 3_800, 3_900):
        asked[now] = versions.due(listed)
        for name in asked[now]:
            versions.unchanged(name)
    assert [moment for moment, names in asked.items() if "row" in names] == [0, 60, 180, 3_800]
    assert all("bare" in names for names in asked.values())
    assert versions.validators("row") == dated
    assert (versions.due({"row": "09:00 5"}), versions.validators("row")) == (["row"], Validators())
    versions.dealt_with("row", "digest", dated)
    now += 86_400
    assert versions.validators("row") == Validators()


def test_what_is_passed_over_is_told_once(site, watch, caplog):
    for name in ("A.CSV", "notes.txt", "b.csv.part", "2024/c.csv", "2024/03/d.csv"):
        site.put(name, "text")
    site.links = ["gone.csv"]
    watcher = watch(site.url, depth=1, match=("*.csv",))
    assert [list(watcher.poll()) for _ in range(3)] == [["2024/c.csv", "A.CSV"], [], []]
    assert caplog.messages == [
        "passed over 1 link, each because it is in a subfolder beyond --depth 1: 2024/03/",
        "passed over 1 link, each because its name is that of a hidden or unfinished file: b.csv.part",
        "passed over 1 link, each because its name does not fit --match: notes.txt",
        f"{site.url}gone.csv was not fetched: HTTP 404 Not Found. Each poll asks again",
    ]


def test_downloads_wait_in_bounded_room_and_only_small_listed_files_are_kept(site, watch, monkeypatch):
    monkeypatch.setattr(folder, "_WAITING_BYTES", 300_000)
    for name, size in (("a", 300_000), ("b", 300_000), ("c", 1), ("d", 1)):
        site.put(name, "x" * size)
    watcher = watch(site.url)
    assert [list(watcher.poll()) for _ in range(3)] == [["a"], ["b"], ["c", "d"]]
    del site.files["d"]
    watcher.poll()
    assert [path.name for path in watcher.folder.files()] == ["c"]


def test_two_connectors_cannot_share_their_records(site, watch):
    watch(site.url)
    with pytest.raises(RefundsError, match="already watching"):
        watch(site.url)
