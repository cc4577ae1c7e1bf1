"""The sink and `export` in the test's own process, which is quicker than starting them."""

from tests.databases import assert_equals_folder
from tests.in_process import call
from wem_refunds.connectors.sink.follower import Sink


def sunk(cluster, url, **options):
    """As `sink --until-idle`."""
    sink = Sink(cluster.connection, url, **options)
    sink.run(lambda store: None)
    return sink


def export(cluster):
    return call("export", *cluster.options, "--out", cluster.folder / "exported")


def assert_equals_export(cluster, *urls, expect=0):
    """Gives the tables."""
    assert (done := export(cluster)).code == expect, done
    return [assert_equals_folder(url, cluster.folder / "exported") for url in urls][-1]


def sink_and_compare(cluster, *urls):
    assert [sunk(cluster, url).stuck for url in urls] == [{}] * len(urls)
    return assert_equals_export(cluster, *urls)


def in_trial(events):
    return [event | {"market": "TRIAL"} for event in events]


def retracted(*events):
    return [event | {"retracted": True, "revision": 1} for event in events]
