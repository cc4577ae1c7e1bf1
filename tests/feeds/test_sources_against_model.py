"""SCADA, meter channels and corrections, shuffled across files and batches, judged by the model in `tests/model`."""

import random
from collections import Counter, defaultdict

import pytest

from tests import model
from tests.engine.consumer import Consumer, assert_same
from tests.feeds.random_files import random_files
from tests.model.facts import markets
from tests.situations import ignoring, reached, unnamed_last, without
from wem_refunds.feeds.decoding.decoder import Decoder
from wem_refunds.feeds.files import FileReader
from wem_refunds.feeds.options import FileOptions
from wem_refunds.feeds.report import Report
from wem_refunds.rules.parameters import make_rules

SEEDS = range(24)


def random_batches(rng):
    files, batches = random_files(rng), []
    while files:
        size = rng.choice([1, 2, 4])
        batches.append(files[:size])
        files = files[size:]
    return batches


def said_by(files):
    return [event for file in files for event in file.says]


@pytest.mark.parametrize("seed", SEEDS)
def test_files_in_any_order_and_batches_give_the_models_tables(seed, tmp_path):
    rng = random.Random(seed)
    batches = random_batches(rng)
    consumer, said = Consumer(make_rules(), rng), []
    for number, files in enumerate(batches):
        paths = [tmp_path / f"{number}-{place}" for place in range(len(files))]
        for path, file in zip(paths, files, strict=True):
            path.write_text(file.text)
        reader = FileReader(Decoder(), FileOptions(for_a_stream=True), paths)
        for path in paths:
            for chunk in reader.read(path, Report(path.name)):
                assert chunk.rejections == []
                consumer.apply_batches(chunk.batches)
        said += said_by(files)
        assert_same(consumer.rows, model.tables(said))


def test_the_files_take_each_form_and_arrive_in_each_awkward_order():
    seen = Counter()
    for seed in SEEDS:
        batches = random_batches(random.Random(seed))
        seen.update({feature for files in batches for file in files for feature in file.features})
        arrivals, meter_batches = defaultdict(list), defaultdict(set)
        for number, files in enumerate(batches):
            for file in files:
                arrivals[file.kind].append(number)
            for event in said_by(files):
                if event["type"] == "meter_day":
                    meter_batches[event["nmi"], event["date"]].add(number)
        seen["SCADA after meter data"] += max(arrivals["SCADA"]) > min(arrivals["NEM12"])
        seen["meter data after SCADA"] += max(arrivals["NEM12"]) > min(arrivals["SCADA"])
        seen["the map after meter data"] += max(arrivals["map"]) > min(arrivals["NEM12"])
        seen["the register after meter data"] += max(arrivals["standing"]) > min(arrivals["NEM12"])
        seen["a meter's day split over batches"] += any(len(numbers) > 1 for numbers in meter_batches.values())
    forms = ["5-minute data", "15-minute data", "30-minute data", "a 400 record"]
    forms += [f"a span with {name}" for name in ("kind", "channels", "first_date", "last_date")]
    assert min(seen[name] for name in [*forms, *seen]) >= 3, seen


def with_meter_days(change):
    return lambda events: [event | change(event) if event["type"] == "meter_day" else event for event in events]


def test_each_contest_between_the_files_decides_a_reading():
    situations = {
        "a meter stands over SCADA of a higher revision": lambda events: [
            e | {"source_kind": "meter"} if "source_kind" in e else e for e in events
        ],
        "SCADA fills in for a meter": without(source_kind="scada"),
        "a correction stands": without(type="metering", source_kind=None, retracted=None),
        "a reading is retracted by hand": without(retracted=True),
        "SCADA displaces a correction": unnamed_last,
        "a wait for a declared channel": ignoring("declared"),
        "a forward estimate": with_meter_days(lambda day: {"quality": day["quality"].replace("E", "A")}),
        "a null": with_meter_days(lambda day: {"quality": day["quality"].replace("N", "A")}),
        "UpdateDateTime outranks the file's time": with_meter_days(lambda day: {"revision": day["issued"]}),
        "the file's time settles a tie": ignoring("issued"),
    }
    accounts = (said_by(random_files(random.Random(seed))) for seed in SEEDS)
    assert reached(situations, accounts, lambda events: markets(events, 4320, 1440)["WEM"].energy) == set(situations)
