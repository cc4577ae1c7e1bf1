"""No participant can see another's data: on `serve`, on a worker, or in `explain --for`."""

import json

from tests.in_process import call
from tests.support import wait_for
from tests.web import rivals
from tests.web.serving import fetch
from tests.web.walking import NOBODY, VALUES, WEM, Secrets, address, text_of, walk


def test_serve_gives_each_participant_nothing_of_the_others(billed, rivals_port):
    walk(rivals_port, billed.tokens)


def test_a_worker_gives_each_participant_nothing_of_the_others(billed, cluster):
    worker = cluster.serving_worker("--web-tokens", billed.token_file, "--grace", 0)
    for file in billed.files[:2]:
        assert call("publish", file, *cluster.options).code == 0
        cluster.run("close", "2022-11", "--force", "--note", rivals.NOTE)
    cluster.send("metering", [rivals.REJECTED])
    cluster.publish(rivals.UNBILLED)
    cluster.wait_until_settled()
    operator = billed.tokens[None]
    wait_for(lambda: json.loads(fetch(worker.port, f"{WEM}/unbilled", operator).body)["rows"], "the corrections")
    # Each history reads the journal, so fewer are asked for.
    fewer = {"code": ["KARRI", "JARRAH", rivals.SOLD, NOBODY], "when": [rivals.BEFORE, "2022-11"]}
    walk(worker.port, billed.tokens, VALUES | fewer)

    assert fetch(worker.port, "/metrics", operator).status == 200
    for code in rivals.PARTICIPANTS:
        replies = [fetch(worker.port, path, billed.tokens[code]) for path in ("/metrics", "/healthz", "/readyz")]
        assert [(own.status, Secrets(code).found_in(text_of(own))) for own in replies] == [
            (403, []),
            (200, []),
            (200, []),
        ]
    logged = [json.loads(line) for line in worker.log.read_text().splitlines() if '"request"' in line]
    assert ("MARRI", f"{WEM}/runs.csv", 200) in {(own["holder"], own["route"], own["status"]) for own in logged}

    asked = {"code": "KARRI", "when": "2022-11", "run": 1}
    served = json.loads(fetch(worker.port, address(f"{WEM}/explanation", asked), billed.tokens["KARRI"]).body)
    done = call("explain", "KARRI", "2022-11", "--run", 1, "--for", "KARRI", "--json", *cluster.options)
    assert (done.json()["explanation"], Secrets("KARRI").found_in(done.stderr)) == (served["explanation"], [])


def test_a_sold_facility_is_each_holders_for_its_own_time(billed, rivals_port):
    def answer(participant, name, **query):
        reply = fetch(rivals_port, address(f"{WEM}/{name}", query), billed.tokens[participant])
        return json.loads(reply.body) if reply.status == 200 else reply.status

    for participant, own, others in (("KARRI", rivals.BEFORE, rivals.AFTER), ("JARRAH", rivals.AFTER, rivals.BEFORE)):
        series = answer(participant, "facility", facility=rivals.SOLD, at=own)["series"]["interval"]
        assert {rivals.holder(rivals.SOLD, interval) for interval in series} == {participant}
        assert len(answer(participant, "history", code=rivals.SOLD, when=own)["versions"]) == 3
        assert answer(participant, "history", code=rivals.SOLD, when=others)["versions"] == []
        assert answer(participant, "explanation", code=rivals.SOLD, when=others) == 404
        assert answer(participant, "facility", facility=rivals.SOLD, at=others) == 404
    whole, *parts = (
        answer(code, "explanation", code=rivals.SOLD, when="2022-11")["row"] for code in (None, "KARRI", "JARRAH")
    )
    assert whole["owners"] == [owner for part in parts for owner in part["owners"]]


def test_explain_for_gives_what_the_token_sees_and_keeps_standard_error_to_it(billed, rivals_port):
    for code, when, route, more in (
        (rivals.SOLD, rivals.AFTER, "explanation", {}),
        (rivals.SOLD, "2022-11", "history", {}),
        ("JARRAH", "2022-11", "explanation", {"run": 2}),
    ):
        flags = ["--history"] if route == "history" else ["--run", 2, "--book", billed.book] if more else []
        words = ["explain", code, when, *billed.files, "--for", "jarrah", *flags]
        reply = fetch(
            rivals_port, address(f"{WEM}/{route}", {"code": code, "when": when} | more), billed.tokens["JARRAH"]
        )
        served, printed, text = json.loads(reply.body), call(*words, "--json").json(), call(*words)
        if route == "history":
            assert [own | {"because": 0} for own in printed["versions"]] == [
                own | {"because": 0} for own in served["versions"]
            ]
        else:
            assert (printed["explanation"], printed["row"]) == (served["explanation"], served["row"])
        assert (text.code, Secrets("JARRAH").found_in(text.stdout + text.stderr)) == (1, [])
        assert "other participants" in text.stdout
        assert "1 event could not be used" in text.stderr and "[missing-readings]" in text.stderr
    theirs, nobodys = (call("explain", code, "2022-11", *billed.files, "--for", "JARRAH") for code in ("KARRI", NOBODY))
    assert theirs == nobodys and theirs.code == 2
