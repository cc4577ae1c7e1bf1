"""The API against its OpenAPI document, its guards, and several workers."""

import base64
import io
import json
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlencode

import openpyxl
import pytest
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate

from tests.faults.run import start_trapped
from tests.in_process import call
from tests.kafka.ports import free_ports
from tests.random_events import random_events
from tests.support import (
    NOW,
    TIGHT_EVENING,
    at,
    calculate,
    get,
    outage,
    reading,
    replayed,
    run,
    serving,
    wait_for,
    write_events,
)
from wem_refunds.engine.tables import TABLES
from wem_refunds.simulator import Simulator
from wem_refunds.state.journal_state import partition_of
from wem_refunds.web.api import Api

FORECASTS = [{"type": "forecast", "interval": at(n), "load_mw": 800} for n in (1, 2)]
POSITION = {"type": "position", "participant": "BETA", "interval": NOW, "rcoq_mw": 1700, "stem_mwh": 850}
FIRST = [*TIGHT_EVENING, *FORECASTS, POSITION, *(e | {"market": "R"} for e in random_events(random.Random(3)))]
CORRECTION = [outage("COAL_1", 80, revision=1)]
WEM = "/api/markets/WEM"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("api")
    return write_events(folder / "first.jsonl", FIRST), write_events(folder / "second.jsonl", CORRECTION)


@pytest.fixture(scope="module")
def port(files):
    bad = write_events(files[0].with_name("bad.jsonl"), [reading("X", "<b>")])
    spikes = [{"type": "forecast", "interval": at(n), "load_mw": 1500} for n in (1, 3, 5)]
    own_data = write_events(bad.with_name("own.jsonl"), [e | {"market": "OWN"} for e in [*TIGHT_EVENING[:7], *spikes]])
    book = bad.with_name("book")
    assert call("close", "2022-11", files[0], "--book", book, "--force", "--note", "One evening").code == 0
    with serving("serve", *files, bad, own_data, "--book", book) as own:
        yield own


def document(port, path, expect=200, **query):
    status, text = get(port, f"{path}?{urlencode(query)}" if query else path)
    assert status == expect, text
    return json.loads(text)


def test_every_route_is_in_the_openapi_document_and_answers_as_it_says(port):
    spec = document(port, "/api/openapi.json")
    validate(spec)
    assert {route.path for route in Api(None).routes()} == spec["paths"].keys()
    subjects = [
        {"code": "COAL_1", "when": NOW},
        *({"code": code, "when": "2022-11"} for code in ("BETA", "COAL_1", "facility:GAS_1")),
    ]
    asked = {"facility": [{"facility": "COAL_1"}, {"facility": "WIND_1"}], "explanation": subjects, "history": subjects}
    asked["explanation"] = [*subjects, *(subject | {"run": 1} for subject in subjects)]
    asked["cost"] = [{"facility": "COAL_1", "from": "2022-11", "to": NOW}]
    asked["plan"] = [{"facility": "COAL_1", "hours": 1, "from": at(1), "to": at(3), "kind": "forced"}]
    asked["corrections"] = [{"month": "2022-11"}, {"month": "2022-11", "run": 1}]
    asked |= {
        f"statement.{ending}": [{"participant": "BETA", "month": "2022-11"}] for ending in ("pdf", "xlsx", "html")
    }
    for path, described in spec["paths"].items():
        in_doubt = path.endswith(("/warnings", "/refund-ranges", "/alerts"))
        cases = [("OWN" if in_doubt else "WEM", query, 200) for query in asked.get(path.rpartition("/")[2], [{}])]
        cases += [("WEM", {"unknown": 1}, 400)] + [("NONE", cases[0][1], 404)] * ("{market}" in path)
        for market, query, expected in cases:
            status, text = get(port, f"{path.format(market=market)}?{urlencode(query)}")
            assert status == expected, (path, text)
            if schema := described["get"]["responses"][str(status)]["content"].get("application/json"):
                body = json.loads(text)
                Draft202012Validator(schema["schema"] | {"components": spec["components"]}).validate(body)
                assert body.get("rows") != [], path


@pytest.mark.parametrize("table", TABLES)
def test_pages_join_up_to_the_whole_table_and_the_download_is_replays_file(port, files, table, tmp_path):
    rows, path = [], f"/api/markets/r/{table}?limit=2"
    while path:
        page = document(port, path)
        rows, path = rows + page["rows"], page["next"]
    assert rows == json.loads(json.dumps([row for row in calculate(FIRST)[table] if row["market"] == "R"], default=str))
    header, *lines = replayed(tmp_path, *files)[table].decode().splitlines(keepends=True)
    assert get(port, f"{WEM}/{table}.csv")[1] == "".join([header, *(line for line in lines if line.startswith("WEM,"))])


def test_filters_choose_rows(port):
    def keys(table, column, **query):
        return [row[column] for row in document(port, f"{WEM}/{table}", **query)["rows"]]

    assert keys("factors", "facility", participant="beta") == ["GAS_1", "PEAK_1"]
    assert keys("factors", "facility", facility="COAL_1", **{"from": "2022-11-15", "to": "2022-11"}) == ["COAL_1"]
    assert keys("forecasts", "interval", **{"from": at(2)}) == [at(2)]
    assert keys("forecasts", "interval", to="2022-11-15T09:30Z") == [at(1)]
    assert keys("statements", "participant", to="2022-10") == []
    assert len(document(port, f"{WEM}/forecasts?to={at(1)}")["rows"]) == 1
    for query in ({"limit": 0}, {"from": "yesterday"}, {"facility": "COAL_1"}, {"after": "x"}):
        assert document(port, f"{WEM}/intervals", 400, **query)["error"]
    workbook = get(port, f"{WEM}/statements.xlsx?participant=BETA")[1].encode("utf-8", "surrogateescape")
    assert [row[2] for row in openpyxl.load_workbook(io.BytesIO(workbook))["statements"].values] == [
        "participant",
        "BETA",
    ]


def test_alerts_are_paged_and_chosen_by_their_start(port):
    first = document(port, "/api/markets/OWN/alerts", limit=2)
    rest = document(port, first["next"])
    assert [row["start"] for row in first["rows"] + rest["rows"]] == [at(1), at(3), at(5)] and rest["next"] is None
    assert document(port, "/api/markets/OWN/alerts", **{"from": at(2), "to": at(4)})["rows"] == first["rows"][1:]


def test_outlook_and_cost_are_what_the_commands_give(port, files):
    period = {"from": "2022-11-15", "to": "2022-11-15"}
    served = document(port, f"{WEM}/cost", facility="coal_1", **period)
    assert (
        served
        == {"version": 4}
        | call("cost", "COAL_1", "--from", "2022-11-15", "--to", "2022-11-15", *files, "--json").json()
    )
    printed = call("outlook", *files, "--hours", 0.5, "--json").json()
    assert document(port, f"{WEM}/outlook", hours=0.5)["holders"] == printed["holders"] != []
    for hours in ("soon", "nan", "inf", "-1"):
        assert "hours must be a number" in document(port, f"{WEM}/outlook", 400, hours=hours)["error"]


def test_a_facilitys_headroom_and_trip_cost_are_those_worked_by_hand(port):
    view = document(port, f"{WEM}/facility", facility="PEAK_1")
    # Without PEAK_1, 1,600 MW meets 800 MW of load: the factor is 11.75 - 5.75 x 800 / 750, on 500 MW at $10, twice.
    assert (view["trip"]["intervals"], view["trip"]["refund"]) == (
        2,
        pytest.approx(2 * 5_000 * (11.75 - 5.75 * 800 / 750)),
    )
    cap = document(port, f"{WEM}/facility", facility="COAL_1")["cap"]
    assert (cap["payments"], cap["headroom"]) == (400 * 172_800, pytest.approx(400 * 172_800 - 2377.333333))


def test_a_facilitys_month_is_explained_and_traced(port):
    asked = {"code": "coal_1", "when": "2022-11"}
    assert document(port, f"{WEM}/explanation", **asked)["row"]["refund"] == 2377.333333
    assert document(port, f"{WEM}/history", **asked)["versions"][-1]["changed"]["refund"] == [3125, 2377.333333]


def test_a_restatement_is_listed_with_its_cause(port):
    (listed,) = document(port, f"{WEM}/restatements")["rows"]
    assert listed["causes"] == [f"outage COAL_1 {NOW} forced: mw 80 (was mw 100; revision 1)"]
    assert {change["participant"]: change["change"] for change in listed["net_changes"]} == {
        "ALPHA": "623.16",
        "BETA": "-623.16",
    }


@pytest.mark.parametrize("command", ["serve", "worker"])
def test_another_address_is_refused_without_a_token_or_an_opt_out(files, command):
    arguments = files if command == "serve" else ["--broker", "127.0.0.1:1", "--web-port", free_ports(1)[0]]
    assert "give --web-token" in run(command, *arguments, "--web-host", "wem.invalid", expect=2).stderr


def test_a_token_is_required_of_every_request(files):
    with serving("serve", *files, env={"WEM_REFUNDS_WEB_TOKEN": "open sesame"}) as port:
        basic = base64.b64encode(b"anyone:open sesame").decode()
        for path in ("/", "/static/app.js", f"{WEM}/statements"):
            offers = ("", "Bearer open", "Basic !", "Bearer open sesame", f"Basic {basic}")
            assert [get(port, path, Authorization=offer)[0] for offer in offers] == [401, 401, 401, 200, 200]


def test_without_a_token_only_this_machines_own_names_are_answered(port):
    assert [get(port, "/api/markets", Host=host)[0] for host in (f"localhost:{port}", "wem.invalid")] == [200, 403]


def test_each_worker_says_which_markets_are_anothers(cluster):
    codes = list({partition_of(f"M{n}", 4): f"M{n}" for n in range(20)}.values())
    cluster.publish([event | {"market": code} for code in codes for event in TIGHT_EVENING])
    first, _ = cluster.serving_worker(), cluster.serving_worker()
    cluster.wait_until_settled()
    status = wait_for(
        lambda: len((own := document(first.port, "/api/markets"))["elsewhere"]) == len(own["markets"]) == 2 and own,
        "a split",
    )
    assert document(first.port, f"/api/markets/{status['markets'][0]['market']}/factors")["rows"]
    assert "another worker owns" in document(first.port, f"/api/markets/{status['elsewhere'][0]}/factors", 421)["error"]


def test_rows_that_are_sent_but_not_committed_are_not_served(cluster):
    cluster.publish(TIGHT_EVENING)
    cluster.work()
    (port,) = free_ports(1)
    worker = start_trapped(cluster, "--web-port", port, trap="market-offsets-sent hang")
    cluster.publish(CORRECTION)
    wait_for(worker.trap.with_suffix(".fired").exists, "the commit to hang")
    assert document(port, f"{WEM}/factors", facility="COAL_1")["rows"][0]["deficit_mw"] == 100
    wait_for(lambda: '"deficit_mw":80' in get(port, f"{WEM}/factors")[1], "the commit")


def test_the_agents_publish_while_heavy_requests_keep_every_web_thread_busy(cluster):
    market = Simulator(days=30)
    cluster.publish(market.events())
    worker, stop = cluster.serving_worker(), threading.Event()
    cluster.wait_until_settled()

    def download():
        while not stop.is_set():
            assert get(worker.port, f"{WEM}/factors?limit=20000")[0] == 200

    with ThreadPoolExecutor(4) as pool:
        downloads = [pool.submit(download) for _ in range(4)]
        try:
            cluster.publish(market.interval_events(30 * 48))
            wait_for(
                lambda: document(worker.port, "/api/markets")["markets"][0]["latest"] == market.stamp(30 * 48),
                "the new interval",
            )
            assert not any(own.done() for own in downloads)
        finally:
            stop.set()
