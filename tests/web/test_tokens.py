"""Issuing tokens, and which requests the server admits with them."""

import json
import ssl
import stat
import subprocess
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from aiohttp import web

from tests.in_process import call
from tests.kafka.secured import self_signed
from tests.support import ROOT
from tests.web.serving import fetch, issue, served
from wem_refunds.agents.app import site_of
from wem_refunds.cli.input_files import InputFiles
from wem_refunds.cli.options import ReadingOptions
from wem_refunds.web import tokens
from wem_refunds.web.participant_routes import PARTICIPANTS_SEE
from wem_refunds.web.source import FileSource
from wem_refunds.web.tokens import TokenFile, new_token

EVENING = ROOT / "examples/evening.jsonl"
STATEMENTS = "/api/markets/WEM/statements"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "tokens.json"


@pytest.fixture(scope="module")
def source():
    return FileSource(list(InputFiles([EVENING], ReadingOptions(), lambda text: None).transitions(None)), [])


def refusal(*arguments):
    done = call(*arguments)
    assert (done.code, done.stdout) == (2, "")
    return done.stderr


def id_of(token):
    return token.split("_")[1]


def test_a_token_is_shown_once_and_can_be_listed_and_revoked(file):
    alpha = issue(file, "--participant", " alpha", "--expires", "2098-06-30", "--note", "Their\x1b finance team")
    operator = issue(file, "--operator")
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert "was revoked" in issue(file, "--revoke", operator)
    listed = json.loads(issue(file, "--list", "--json"))["tokens"]
    assert [(own["id"], own["participant"], own["state"], own["expires"]) for own in listed] == [
        (id_of(alpha), "ALPHA", "valid", "2098-07-01T00:00:00+08:00"),
        (id_of(operator), None, "revoked", None),
    ]
    table = issue(file, "--list")
    assert "Their\\x1b finance team" in table
    assert [token for token in (alpha, operator) if token[-20:] in file.read_text() + table] == []
    assert list(file.parent.iterdir()) == [file]


def test_mistakes_are_refused_and_change_nothing(file):
    assert "token` makes it" in refusal("token", "--file", file, "--list")
    assert "cannot be written" in refusal("token", "--file", file / "in", "--operator")
    issue(file, "--operator")
    before = file.read_bytes()
    for options, words in (
        ([], "give one of"),
        (["--operator", "--participant", "A"], "give one of"),
        (["--participant", ""], "the code is empty"),
        (["--operator", "--market", "WEM"], "sees every market"),
        (["--operator", "--expires", "soon"], "must be like 90d"),
        (["--operator", "--expires", "2001-01-01"], "already passed"),
        (["--revoke", "12345678"], "no such token"),
        (["--list", "--expires", "9d"], "for a new token"),
    ):
        assert words in refusal("token", "--file", file, *options)
    assert file.read_bytes() == before
    file.write_text("somebody's notes")
    assert "no file of tokens" in refusal("token", "--file", file, "--operator")
    assert "no file of tokens" in refusal("serve", EVENING, "--web-tokens", file)
    assert file.read_text() == "somebody's notes"


def test_tokens_that_are_issued_at_once_are_all_kept(file):
    def add(number):
        with TokenFile(file).changing(create=True) as known:
            known.append(new_token(f"P{number}")[1])

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(add, range(32)))
    assert {own.participant for own in TokenFile(file).read()} == {f"P{number}" for number in range(32)}


def test_a_server_follows_the_file_and_fails_closed(file, source, caplog, monkeypatch):
    alpha = issue(file, "--participant", "ALPHA", "--expires", "1h")
    with served(source, web_tokens=file, web_token="shared") as port:

        def seen(token):
            reply = fetch(port, STATEMENTS, token)
            return (
                [row["participant"] for row in json.loads(reply.body)["rows"]] if reply.status == 200 else reply.status
            )

        everyone, stored = ["ALPHA", "BETA", "GAMMA"], json.loads(file.read_text())["tokens"][0]["sha256"]
        assert list(map(seen, (alpha, "shared", None, alpha[:-1], stored))) == [["ALPHA"], everyone, 401, 401, 401]
        beta, elsewhere = issue(file, "--participant", "BETA"), issue(file, "--participant", "BETA", "--market", "X")
        assert list(map(seen, (beta, elsewhere, issue(file, "--operator")))) == [["BETA"], 404, everyone]
        assert json.loads(fetch(port, "/api/markets", elsewhere).body)["markets"] == []

        whole = file.read_text()
        for damaged in (whole[:-9], whole.replace('"participant": "ALPHA",', ""), "", None):
            file.unlink() if damaged is None else file.write_text(damaged)
            assert list(map(seen, (alpha, beta, "shared"))) == [503, 503, everyone]
        assert sum("no token from the file is accepted" in message for message in caplog.messages) == 4
        file.write_text(whole, "utf-16", newline="\r\n")
        file.chmod(0o640)

        issue(file, "--revoke", id_of(beta))
        assert stat.S_IMODE(file.stat().st_mode) == 0o640
        assert (seen(alpha), seen(beta)) == (["ALPHA"], 401)
        later = tokens.now() + timedelta(hours=1)
        monkeypatch.setattr(tokens, "now", lambda: later)
        assert b"expired" in fetch(port, STATEMENTS, alpha).body


def test_a_route_is_closed_to_participants_until_it_is_declared(file, source, monkeypatch):
    async def everything(request):
        return web.Response(text="BETA")

    def extend(app):
        site_of(app).add_routes([web.get(f"{STATEMENTS}/new", everything), web.post(STATEMENTS, everything)])

        @app.page("/fausts")
        async def page(view, request):
            return view.text("BETA")

    alpha, operator = issue(file, "--participant", "ALPHA"), issue(file, "--operator")
    with served(source, extend, web_tokens=file) as port:
        for path, method in ((f"{STATEMENTS}/new", "GET"), (STATEMENTS, "POST"), ("/fausts", "GET")):
            statuses = [fetch(port, path, token, method=method).status for token in (None, alpha, operator)]
            assert statuses == [401, 403, 200], path
        assert fetch(port, "/nowhere", alpha).status == 404
        monkeypatch.setitem(PARTICIPANTS_SEE, "/fausts", "All of it.")
        assert fetch(port, "/fausts", alpha).status == 200


def test_the_log_says_who_read_what_and_never_holds_a_token(file, source, caplog):
    alpha = issue(file, "--participant", "ALPHA")
    with served(source, web_tokens=file, web_token="open sesame") as port:
        for path, token in (
            (f"{STATEMENTS}.csv?from=2022-11", alpha),
            ("/api/markets", alpha),
            ("/api/rejected", alpha),
            (f"/{alpha}?token={alpha}&other=open+sesame", None),
            (STATEMENTS, "open sesame"),
        ):
            fetch(port, path, token)
    logged = [record.fields for record in caplog.records if record.getMessage() == "request"]
    assert [[own[name] for name in ("token", "holder", "route", "query", "status")] for own in logged] == [
        [id_of(alpha), "ALPHA", f"{STATEMENTS}.csv", "from=2022-11", 200],
        [id_of(alpha), "ALPHA", "/api/rejected", "", 403],
        [None, None, "/[secret]", "token=[secret]&other=[secret]", 401],
        ["web-token", "operator", STATEMENTS, "", 200],
    ]


def test_tls_is_served_and_a_bad_certificate_is_named(tmp_path, source):
    certificate, both = self_signed(tmp_path)
    key, locked, other = tmp_path / "key.pem", tmp_path / "locked.pem", tmp_path / "other.pem"
    for words in (
        ["pkey", "-in", key, "-aes128", "-passout", "pass:word", "-out", locked],
        ["genpkey", "-algorithm", "ed25519", "-out", other],
    ):
        subprocess.run(["openssl", *words], check=True)
    with served(source, web_tls_cert=both, web_tls_key=both) as port:
        assert fetch(port, STATEMENTS, tls=ssl.create_default_context(cafile=certificate)).status == 200
    assert "go together" in refusal("serve", EVENING, "--web-tls-cert", certificate)
    for own_certificate, own_key, words in (
        (certificate, tmp_path / "none.pem", "--web-tls-key"),
        (key, certificate, "needs a certificate in PEM"),
        (certificate, locked, "has a passphrase"),
        (certificate, other, "is not the key of"),
    ):
        assert words in refusal("serve", EVENING, "--web-tls-cert", own_certificate, "--web-tls-key", own_key)
