"""Event builders, and ways to run the product, that many tests share."""

import csv
import json
import os
import re
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path

import orjson
from prometheus_client.parser import text_string_to_metric_families

from tests.kafka.ports import free_ports
from wem_refunds.engine.fact_store import FactStore
from wem_refunds.engine.market import Market
from wem_refunds.engine.restate import gathered
from wem_refunds.engine.tables import ALL_TABLES, TABLES
from wem_refunds.feeds.decoding.decoder import Decoder
from wem_refunds.rules.parameters import make_rules

ROOT = Path(__file__).resolve().parent.parent
COMMAND = [sys.executable, "-m", "wem_refunds"]
# Set by `pytest --fork-commands`.
fork_server = None
NOW = "2022-11-15T17:00:00+08:00"
# Y is $10 in a 30-day month.
PRICE = {"type": "price", "capacity_year": 2022, "price_per_mw_year": 172800}

# The columns of clause 9.7.1, in a month that has no monthly events.
_TERMS = "bilateral_credits intermittent_load_refund supplementary_payment targeted_cost shared_cost"
UNSETTLED = {
    "statements": dict.fromkeys([*_TERMS.split(), "load_following_credit", "settlement_amount"]),
    "months": {"owed_outside": None, "imbalance": None, "awaiting": []},
}


def at(intervals, start=NOW):
    return (datetime.fromisoformat(start) + timedelta(minutes=30 * intervals)).isoformat()


def facility(code, credits_mw, participant="ALPHA", kind="scheduled", effective_from="2015-01-01T08:00", **more):
    record = {"participant": participant, "kind": kind, "credits_mw": credits_mw, "effective_from": effective_from}
    return {"type": "facility", "facility": code, **record, **more}


def reading(code, energy_mwh, interval=NOW, **more):
    return {"type": "metering", "facility": code, "interval": interval, "energy_mwh": energy_mwh, **more}


def outage(code, mw, interval=NOW, kind="forced", **more):
    return {"type": "outage", "facility": code, "interval": interval, "kind": kind, "mw": mw, **more}


# Spare capacity is 1,125 MW, so the factor is 3.125, and COAL_1 refunds 3.125 x $10 x 100 MW.
TIGHT_EVENING = [
    PRICE,
    facility("COAL_1", 400),
    facility("GAS_1", 1200, "BETA"),
    facility("PEAK_1", 500, "BETA"),
    facility("WIND_1", 20, "GAMMA", "non_scheduled"),
    outage("COAL_1", 100),
    reading("COAL_1", 150),
    reading("GAS_1", 287.5),
    reading("PEAK_1", 0),
    reading("WIND_1", 30),
]


def batches_of(events):
    decoded = Decoder().messages([orjson.dumps(event) for event in events], str)
    assert decoded.rejections == []
    return decoded.batches


def calculate(events, **overrides):
    """Every table as a list of rows."""
    ledger, rules = FactStore(), make_rules(overrides)
    for batch in batches_of(events):
        ledger.add(batch)
    markets = [Market(code, facts, rules) for code, facts in sorted(ledger.facts().items())]
    frames = gathered(piece for market in markets for piece in market.all_rows())
    return {name: frames[table].to_dicts() if table in frames else [] for name, table in ALL_TABLES.items()}


def only(rows, **wanted):
    (row,) = (row for row in rows if all(row[name] == value for name, value in wanted.items()))
    return row


def write_events(path, events):
    path.write_text("".join(json.dumps(event) + "\n" for event in events))
    return path


def environment(**more):
    return {name: value for name, value in os.environ.items() if not name.startswith("WEM_REFUNDS_")} | more


def can_fork(env):
    """Python and the libraries read some variables only as they start."""
    return fork_server and not any(re.match("PYTHON|LC_|LANG|TZ|POLARS", name) for name in env or {})


def start(words, log, env=None, program=COMMAND, cwd=ROOT):
    """A command in the background, whose output goes to `log`."""
    words, variables = list(map(str, words)), environment(**env or {})
    if can_fork(env) and program[1] == "-m":
        process = fork_server.start(program[2], words, variables, cwd, [log, log])
    else:
        with log.open("wb") as output:
            process = subprocess.Popen([*program, *words], stdout=output, stderr=output, env=variables, cwd=cwd)
    process.log = log
    return process


def run(*arguments, expect=0, env=None, **options):
    words, variables = list(map(str, arguments)), environment(**env or {})
    if can_fork(env) and options.keys() <= {"cwd"}:
        done = fork_server.run(words, variables, timeout=240, **options)
    else:
        done = subprocess.run([*COMMAND, *words], capture_output=True, text=True, timeout=240, env=variables, **options)
    assert done.returncode == expect, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def table_bytes(folder):
    return {name: (folder / f"{name}.csv").read_bytes() for name in TABLES}


def replayed(tmp_path, *files_and_options):
    run("replay", *files_and_options, "--out", tmp_path / "replayed")
    return table_bytes(tmp_path / "replayed")


def wait_for(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while True:
        started = time.thread_time()
        if result := condition():
            return result
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        # A costly look is taken less often, or it would starve what it waits for.
        time.sleep(min(0.5, max(0.05, 5 * (time.thread_time() - started))))


def get(port, path, **headers):
    """The status and text of a server on this machine; no status if it does not answer."""
    try:
        request = urllib.request.Request(f"http://127.0.0.1:{port}{path}", headers=headers)
        with urllib.request.urlopen(request, timeout=120) as response:
            return response.status, response.read().decode("utf-8", "surrogateescape")
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return None, ""


@contextmanager
def serving(*arguments, env=None):
    """A command that serves. Gives its port, and checks that it stops cleanly."""
    (port,) = free_ports(1)
    command = [*COMMAND, *map(str, arguments), "--web-port", str(port)]
    with subprocess.Popen(command, env=environment(**env or {}), stdout=subprocess.PIPE, text=True) as process:
        try:
            assert any(f"http://127.0.0.1:{port}/" in line for line in process.stdout)
            yield port
            process.terminate()
            assert process.wait(60) == 0
        finally:
            process.kill()


def metrics(port):
    """By name, without the prefix, and then the values of the labels."""
    families = text_string_to_metric_families(get(port, "/metrics")[1])
    return {(s.name.removeprefix("wem_refunds_"), *s.labels.values()): s.value for f in families for s in f.samples}
