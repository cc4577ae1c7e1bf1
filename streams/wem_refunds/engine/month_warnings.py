"""Check one month's inputs to the settlement amount: inputs that are missing, unused or out of balance."""

from collections.abc import Iterator

import numpy as np

from wem_refunds.data_warnings.cause import WarningCause
from wem_refunds.data_warnings.codes import Code
from wem_refunds.engine.market import Market
from wem_refunds.engine.months.inputs import monthly_facts
from wem_refunds.rules.cents import to_dollars
from wem_refunds.rules.time import intervals_of_month, month_name


def monthly_causes(market: Market, month: int) -> Iterator[WarningCause]:
    given, span, register = monthly_facts(market.facts, month), intervals_of_month(month), market.facts.register
    named, first, last = f"{market.code} {month_name(month)}", span[0], span[-1]
    for special in given.special_prices.values():
        held = np.flatnonzero(register.holder & (register.start <= last) & (register.stop > first)).tolist()
        records = (register.records[number] for number in held)
        most_mw = max(
            (r.credits_mw for r in records if (r.facility, r.participant) == (special.facility, special.participant)),
            default=0,
        )
        if special.credits_mw > most_mw:
            detail = f"{special.participant} holds {most_mw:g} MW of {special.facility} in {special.month}"
            facilities, participants = frozenset([special.facility]), frozenset([special.participant])
            yield WarningCause(
                Code.IGNORED_FACT, 1, first, last, facilities, (detail,), (), "special_price", participants
            )
    if not (given.market or given.participants) or not (settled := market.settled(month)):
        return
    settlement = market.settlement(settled)
    if not given.market or settlement.awaited:
        awaited = (
            f"participant_month events of {', '.join(settlement.awaited)}" if given.market else "market_month event"
        )
        details, participants = (f"{named} awaits the {awaited}",), frozenset(settlement.awaited)
        yield WarningCause(Code.AWAITING_INPUTS, 1, first, last, details=details, participants=participants)
    elif cents := settlement.imbalance:
        detail = f"the monthly inputs of {named} are inconsistent: settlement amounts are out by ${to_dollars(cents):,}"
        yield WarningCause(Code.IMBALANCE, 1, first, last, details=(detail,), dollars=abs(cents) / 100)
