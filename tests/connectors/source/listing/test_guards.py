"""A server that fails, or leads elsewhere. Every address here is one that the test serves."""

import base64
import gzip
import time
from contextlib import closing
from email.utils import formatdate

import pytest

from tests.kafka.secured import self_signed
from tests.listing_server import FOLDER, Site, answer
from wem_refunds.connectors.source.listing.address import Address
from wem_refunds.connectors.source.listing.backoff import Backoff
from wem_refunds.errors import RefundsError

WHOLE = "a,b\n" * 500
PACKED = gzip.compress(WHOLE.encode())


def ways_out(site, other):
    return [
        f"{other.url}x.csv",
        f"//127.0.0.1:{other.port}{FOLDER}x.csv",
        f"http://localhost:{site.port}{FOLDER}x.csv",
        f"https://127.0.0.1:{site.port}{FOLDER}x.csv",
        f"http://127.0.0.1:{site.port}@127.0.0.1:{other.port}{FOLDER}x.csv",
        f"{site.url}../x.csv",
        "/public/data-2/x.csv",
        "/public/x.csv",
        *(
            f"{up}x.csv"
            for up in ("../", "%2e%2E/", ".%2e/", "..%2f", "..%5c", "..\\", "%252e%252e/", "..;/", "..%20/")
        ),
        "x%00.csv",
        "y/x.csv?next=..",
        "http://[x.csv",
    ]


def test_no_link_leads_out_of_the_folder(site, opened, watch, caplog):
    other = opened(Site())
    site.put("a.csv", "A")
    site.links = ways_out(site, other)
    watcher = watch(site.url, depth=5)
    assert (watcher.poll(), watcher.poll()) == ({"a.csv": "A"}, {})
    assert ({own.path for own in site.requests}, other.requests) == ({FOLDER, f"{FOLDER}a.csv"}, [])
    # Two of them read alike without the login.
    assert caplog.text.count("x.csv") + caplog.text.count("x%00.csv") == len(site.links) - 1


def test_no_redirect_leads_out_of_the_folder(site, opened, watch, caplog):
    other = opened(Site())
    ways = ways_out(site, other)
    for number, link in enumerate(ways):
        site.put(str(number), "")
        site.next[str(number)] = [answer(302, Location=link)] * 2
    watcher = watch(site.url)
    assert (watcher.poll(), watcher.poll()) == ({}, {})
    assert {own.path for own in site.requests} == {FOLDER + name for name in ("", *site.files)}
    assert (other.requests, caplog.text.count("is not followed")) == ([], len(ways))


def test_a_redirect_within_the_folder_is_followed_but_not_for_ever(site, watch, caplog):
    site.links = ["latest.csv", "loop.csv"]
    site.put("old/a.csv", "A")
    site.next["latest.csv"] = [answer(301, Location=f"{site.url}old/a.csv")]
    site.next["loop.csv"] = [answer(307, Location="loop.csv")] * 10
    assert watch(site.url).poll() == {"latest.csv": "A"}
    assert "loop.csv was not fetched: it redirects over 5 times" in caplog.text


def silent(handler):
    handler.server.site.closing.wait()


def trickle(handler):
    answer(200, Content_Length=10_000)(handler)
    while not handler.server.site.closing.wait(0.02):
        handler.wfile.write(b"x")


FAILURES = {
    "429": (answer(429), "HTTP 429 Too Many Requests", {}),
    "503": (answer(503, Retry_After="soon"), "HTTP 503", {}),
    "short": (answer(200, b"a,b\n", Content_Length=2_000), "cut off", {}),
    "short chunks": (answer(200, b"4\r\na,b\n\r\n", Content_Length=None, Transfer_Encoding="chunked"), "cut off", {}),
    "short gzip": (answer(200, PACKED[:-4], Content_Encoding="gzip"), "cut off", {}),
    "empty gzip": (answer(200, Content_Length=None, Content_Encoding="gzip"), "cut off", {}),
    "not HTTP": (lambda handler: handler.wfile.write(b"hello\r\n\r\n"), "damaged", {}),
    "silent": (silent, "--http-timeout", {"timeout_seconds": 0.5}),
    "trickle": (trickle, "--download-deadline", {"deadline_seconds": 0.5}),
}


@pytest.mark.parametrize(("failure", "said", "settings"), FAILURES.values(), ids=FAILURES)
def test_a_failed_download_is_never_taken_and_is_tried_again(site, watch, caplog, failure, said, settings):
    site.put("a.csv", WHOLE)
    site.next["a.csv"] = [failure]
    assert watch(site.url, **settings).poll() == {"a.csv": WHOLE}
    assert said in caplog.messages[0]
    assert caplog.messages[-1] == f"{site.url}a.csv can be fetched again"


REFUSALS = {
    "long": (answer(200, b"x" * 2_001), "over 2,000 bytes (--max-download-bytes)"),
    "long chunks": (
        answer(200, b"7d1\r\n%b\r\n0\r\n\r\n" % (b"x" * 2_001), Content_Length=None, Transfer_Encoding="chunked"),
        "over 2,000 bytes",
    ),
    "long unpacked": (answer(200, gzip.compress(b"x" * 2_001), Content_Encoding="gzip"), "over 2,000 bytes"),
    "no length": (answer(200, b"a,b\n", Content_Length=None), "a cut download would look whole"),
    "brotli": (answer(200, b"x", Content_Encoding="br"), "other than gzip"),
    "a part": (answer(206, b"a,b\n"), "HTTP 206"),
    "unasked 304": (answer(304), "HTTP 304"),
    "forbidden": (answer(403), "HTTP 403"),
}


@pytest.mark.parametrize(("refusal", "said"), REFUSALS.values(), ids=REFUSALS)
def test_a_refused_file_is_told_once_holds_up_no_other_and_is_taken_when_mended(site, watch, caplog, refusal, said):
    site.put("a.csv", WHOLE)
    site.put("b.csv", "")
    site.next["a.csv"], site.next["b.csv"] = [refusal] * 2, [answer(200, PACKED, Content_Encoding="gzip")] * 3
    watcher = watch(site.url, max_download_bytes=len(WHOLE))
    assert [watcher.poll() for _ in range(3)] == [{"b.csv": WHOLE}, {}, {"a.csv": WHOLE}]
    assert caplog.text.count(said) == 1


def test_a_file_that_is_too_large_is_not_downloaded_again_until_it_changes(site, watch, caplog):
    site.put("a.csv", "long")
    watcher = watch(site.url, max_download_bytes=3)
    assert (watcher.poll(), watcher.poll(), site.served, len(caplog.messages)) == ({}, {}, ["a.csv"], 1)
    site.put("a.csv", "ok")
    assert watcher.poll() == {"a.csv": "ok"}


def test_files_and_subfolders_that_keep_failing_hold_up_no_other(site, watch, caplog):
    for name in ("a", "b", "c", "sub/d"):
        site.put(name, name)
    site.next.update({"a": [answer(500)] * 99, "b": [answer(500)] * 3, "sub/": [answer(500)] * 99})
    watcher = watch(site.url, depth=1, poll_seconds=0.001)
    assert [name for _ in range(6) for name in watcher.poll()] == ["c", "b"]
    assert [caplog.text.count(f"/{name} was not fetched: HTTP 500") for name in ("a", "b", "sub/")] == [1, 1, 1]


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_honoured_by_the_servers_own_clock(site, watch, as_date):
    def busy(handler):
        handler.date_time_string = lambda: formatdate(1_000, usegmt=True)
        answer(429, Retry_After=formatdate(1_001, usegmt=True) if as_date else 1)(handler)

    site.put("a.csv", "A")
    site.next[""] = [busy]
    assert watch(site.url).poll() == {"a.csv": "A"}
    assert site.requests[1].at - site.requests[0].at >= 1


def test_backing_off_doubles_within_bounds():
    backoff = Backoff(poll_seconds=300)
    waits = [backoff.after_failure() for _ in range(2_000)]
    assert all(5 * 2**n <= wait <= 6.25 * 2**n for n, wait in enumerate(waits[:8]))
    assert (max(waits), backoff.after_failure(float("inf"))) == (900, 3_600)
    backoff.reset()
    assert backoff.after_failure(-5) < 7


@pytest.mark.parametrize("failure", [answer(503, Retry_After=3_000), trickle], ids=["waiting", "downloading"])
def test_a_stop_ends_a_wait_or_a_download(site, watch, failure):
    site.put("a.csv", "A")
    watcher = watch(site.url)
    site.next["a.csv"] = [lambda handler: (watcher.stopping.set(), failure(handler))]
    assert watcher.poll() == {}


@pytest.mark.parametrize(
    ("page", "settings", "said"),
    [
        (answer(404), {}, "HTTP 404"),
        (answer(401), {}, "Check the user and password"),
        (answer(200, b"a,b\n", Content_Type="text/csv"), {}, "not a folder's listing"),
        (answer(302, Location="/login"), {}, "redirect to /login is not followed"),
        (answer(200, gzip.compress(b" " * 999), Content_Encoding="gzip"), {"max_listing_bytes": 900}, "listing-bytes"),
        (answer(200, b'<a href="1">1</a><a href="2">2</a>'), {"max_listed": 1}, "--max-listed"),
    ],
)
def test_a_bad_listing_ends_the_command_at_the_start_and_later_is_told_once(site, watch, caplog, page, settings, said):
    site.put("a.csv", "A")
    site.next[""] = [page]
    with closing(watch(site.url, **settings)) as watcher, pytest.raises(RefundsError, match=said):
        watcher.poll()
    watcher = watch(site.url, **settings)
    assert watcher.poll() == {"a.csv": "A"}
    site.put("a.csv", "B")
    site.next[""] = [page] * 2
    assert [watcher.poll() for _ in range(3)] == [{}, {}, {"a.csv": "B"}]
    assert caplog.text.count(said) == 1


def test_a_page_with_no_files_is_told(site, watch, caplog):
    watcher = watch(site.url)
    assert (watcher.poll(), watcher.poll(), caplog.text.count("lists no file")) == ({}, {}, 1)


def test_a_login_is_sent_and_never_told(site, watch, caplog, tmp_path):
    url = site.url.replace("//", "//analyst:s3cret%40@")
    site.put("a.csv", "A")
    site.put("b.csv", "B")
    site.links = [f"{url}c.csv", "d.csv?key=s3cret"]
    site.next["b.csv"] = [lambda own: own.wfile.write(b"s3cret\r\n\r\n"), answer(302, Location=f"{url}../?s3cret")]
    watcher = watch(url)
    assert watcher.poll() == {"a.csv": "A"}
    logins = {request.headers["Authorization"] for request in site.requests}
    assert logins == {"Basic " + base64.b64encode(b"analyst:s3cret@").decode()}
    written = [path.read_text() for path in tmp_path.rglob("*") if path.is_file()]
    assert len(caplog.messages) == 3
    assert "s3cret" not in "".join([caplog.text, str(watcher.folder), repr(Address.parse(url)), *written])


def test_https_needs_a_certificate_that_is_trusted(opened, watch, tmp_path, monkeypatch):
    certificate, both = self_signed(tmp_path)
    site = opened(Site(certificate=both))
    site.put("a.csv", "A", time.time())
    with closing(watch(site.url)) as watcher, pytest.raises(RefundsError, match="certificate is not trusted"):
        watcher.poll()
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    assert watch(site.url).poll() == {"a.csv": "A"}
