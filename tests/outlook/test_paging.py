"""A worker's alerts on their topic and in its metrics, and the Prometheus alert rules, checked with promtool."""

import os
import re
import shutil
import subprocess

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.outlook.markets import forecast
from tests.outlook.test_alerts import DSP, short_of
from tests.support import ROOT, TIGHT_EVENING, at, get, metrics, read_csv, reading, wait_for

RULES = ROOT / "examples/alerts.yml"


@pytest.fixture
def promtool():
    if not shutil.which("promtool"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("checking the alert rules needs promtool on PATH")

    def run(*arguments):
        done = subprocess.run(["promtool", *map(str, arguments)], capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def test_prometheus_accepts_the_rules_and_the_docs_name_each(promtool):
    names = [rule["alert"] for group in yaml.safe_load(RULES.read_text())["groups"] for rule in group["rules"]]
    assert f"SUCCESS: {len(names)} rules found" in promtool("check", "rules", RULES)
    docs = "".join((ROOT / "docs" / page).read_text() for page in ("operating.md", "outlook.md"))
    assert set(re.findall(r"^\| ([A-Z][a-z]+(?:[A-Z][a-z]+)+) \|", docs, re.MULTILINE)) == set(names)


def scraped(port):
    families = text_string_to_metric_families(get(port, "/metrics")[1])
    return {
        sample.name + "{" + ",".join(f'{name}="{value}"' for name, value in sample.labels.items()) + "}": sample.value
        for family in families
        for sample in family.samples
    }


def test_a_workers_alerts_page_someone_and_clear(cluster, promtool, tmp_path):
    worker, dsp = cluster.serving_worker("--grace", 0), [*DSP[1:], *short_of(18, at(0))]
    cluster.publish([*TIGHT_EVENING, *dsp, reading("PEAK_1", 5, at(-1400)), forecast(11, 1400), forecast(12, 1100)])
    wait_for(
        lambda: (
            [metrics(worker.port).get(("alerts", kind, "WEM")) for kind in ("cap", "eligibility", "factor")]
            == [1, 1, 1]
        ),
        "the alerts",
    )
    cluster.wait_until_settled()
    raised = scraped(worker.port)
    cluster.run("export", "--out", tmp_path / "raised")
    assert [row["subject"] for row in read_csv(tmp_path / "raised/alerts.csv")] == ["ALPHA", "PEAK_1", "WEM"]

    cluster.publish(
        [*(forecast(step, 0, retracted=True) for step in (11, 12)), reading("PEAK_1", 1), *short_of(1, at(0))]
    )
    wait_for(lambda: not any(count for key, count in metrics(worker.port).items() if key[0] == "alerts"), "none")
    cluster.wait_until_settled()
    cleared = scraped(worker.port)
    cluster.run("export", "--out", tmp_path / "cleared")
    assert read_csv(tmp_path / "cleared/alerts.csv") == []

    # Five minutes of the first scrape, and then half an hour of the second.
    series = [
        {"series": name, "values": f"{value}x5 " + (f"{cleared[name]}x30" if name in cleared else "stale")}
        for name, value in raised.items()
        if re.match("wem_refunds_(spike|lapse|cap|forecast)_", name)
    ]
    firing = {
        ("RefundFactorSpike", "5m"): (
            {"severity": "page"},
            "WEM's refund factor is forecast to reach 6.00. It is high in 5 h",
        ),
        ("EligibilityLapsing", "5m"): (
            {"severity": "warning", "facility": "PEAK_1", "participant": "BETA"},
            "PEAK_1 loses its eligibility for rebates in 19.5 h",
        ),
        ("AnnualCapNear", "5m"): (
            {"severity": "warning", "participant": "ALPHA", "groups": "dsps"},
            "ALPHA has been charged 90% of its annual cap",
        ),
        ("ForecastRanOut", "30m"): (
            {"severity": "page"},
            "WEM has no forecast ahead, so a spike would come with no alert",
        ),
    }
    expected = {
        key: [{"exp_labels": {"market": "WEM", "team": "trading"} | labels, "exp_annotations": {"summary": summary}}]
        for key, (labels, summary) in firing.items()
    }
    checks = [
        {"alertname": name, "eval_time": when, "exp_alerts": expected.get((name, when), [])}
        for name, _ in firing
        for when in ("5m", "30m")
    ]
    unit = {
        "rule_files": [str(RULES)],
        "tests": [{"interval": "1m", "input_series": series, "alert_rule_test": checks}],
    }
    (tmp_path / "unit.yml").write_text(yaml.safe_dump(unit))
    assert "SUCCESS" in promtool("test", "rules", tmp_path / "unit.yml")
