"""A row's history and a run's causes show a change of a special price to the same participants."""

import pytest

from tests.support import TIGHT_EVENING, batches_of
from wem_refunds.audit.corrections import standing_corrections
from wem_refunds.audit.visibility import CorrectionFilter
from wem_refunds.billing.causes import causes_between
from wem_refunds.engine.market import Market
from wem_refunds.engine.store.facts import Facts
from wem_refunds.rules.parameters import make_rules
from wem_refunds.rules.time import parse_month

KEY = {"type": "special_price", "facility": "COAL_1", "month": "2022-11"}


def special(participant, price):
    return KEY | {"participant": participant, "credits_mw": 10, "price_per_mw_year": price}


# ALPHA holds COAL_1, and BETA does not.
@pytest.mark.parametrize(
    ("was", "now", "alpha_reads"),
    [
        ([], special("ALPHA", 222), ["222"]),
        ([], special("BETA", 222), []),
        ([special("ALPHA", 111)], special("ALPHA", 222), ["111", "222"]),
        ([special("ALPHA", 111)], KEY | {"retracted": True}, ["111"]),
        ([special("BETA", 111)], special("ALPHA", 222), ["222"]),
        ([special("ALPHA", 111)], special("BETA", 222), ["111"]),
    ],
)
def test_it_is_for_the_participant_that_it_names_if_that_one_holds_the_facility(was, now, alpha_reads):
    old = Facts().merged(batches_of([*TIGHT_EVENING, *was]))
    new = old.merged(batches_of([now | {"revision": 1}]))
    causes = causes_between(*(Market("WEM", own, make_rules()) for own in (old, new)), parse_month("2022-11"))
    assert causes and not any(own.public for own in causes)
    for viewer, prices in (("ALPHA", alpha_reads), ("BETA", [])):
        in_history = list(map(str, CorrectionFilter(new.register, viewer).own(standing_corrections(old, new))))
        assert in_history == [own.text for own in causes if own.participant == viewer]
        assert [price for price in ("111", "222") if price in " ".join(in_history)] == prices
