"""`schemas/` against the code, and against real events and rows."""

import json
import random

import orjson
import pytest
from jsonschema import Draft202012Validator

from tests.random_events import random_events
from tests.random_today import random_today
from tests.support import NOW, ROOT, batches_of, facility, reading
from wem_refunds.engine.market import Market
from wem_refunds.engine.restate import changes
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.tables import ALL_TABLES
from wem_refunds.results.messages import encode_rows
from wem_refunds.rules.parameters import make_rules
from wem_refunds.schemas import all_schemas

ON_DISK = {str(path.relative_to(ROOT / "schemas")): json.loads(path.read_text()) for path in ROOT.glob("schemas/*/*")}
VALIDATORS = {name.removesuffix(".json"): Draft202012Validator(schema) for name, schema in ON_DISK.items()}


def test_the_schemas_have_not_drifted_from_the_code():
    assert json.loads(json.dumps(all_schemas())) == ON_DISK, "run: python -m wem_refunds.schemas schemas"
    for schema in ON_DISK.values():
        Draft202012Validator.check_schema(schema)


def test_events_and_the_rows_that_they_give_match_their_schemas():
    seen, rules = set(), make_rules()
    for seed in range(6):
        events, markets = (random_today if seed > 3 else random_events)(random.Random(seed)), {}
        for event in events:
            VALIDATORS[f"events/{event['type']}"].validate(event)
        for batch in (batch for start in range(0, len(events), 15) for batch in batches_of(events[start : start + 15])):
            old = markets.get(batch.market) or Market(batch.market, Facts(), rules)
            markets[batch.market], reach = old.followed_by(old.facts.merged([batch]), rules)
            for change in (change for _, piece in changes(old, markets[batch.market], reach) for change in piece):
                for row in map(orjson.loads, encode_rows(change, 1)[1]):
                    VALIDATORS[f"results/{change.table.name}"].validate(row)
                    seen |= {change.table.name, row.get("status")}
    assert seen >= {*ALL_TABLES, "withdrawn"}


@pytest.mark.parametrize(
    "event",
    [
        {"type": "metering", "facility": "A", "interval": NOW},
        reading("A", "lots"),
        reading("A", 100_001),
        facility("A", 10, kind="dsp"),
        {"type": "outage_span", "facility": "A", "id": "1", "kind": "forced", "start": NOW, "end": NOW},
    ],
)
def test_a_bad_event_fails_its_schema(event):
    assert not VALIDATORS[f"events/{event['type']}"].is_valid(event)
