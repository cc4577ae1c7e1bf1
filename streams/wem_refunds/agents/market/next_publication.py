"""Plan a journal partition's next publication: which markets change, and which intervals are held back."""

from collections.abc import Callable, Mapping

from wem_refunds.agents.market.publication import Publication
from wem_refunds.engine.held_intervals import intervals_to_hold
from wem_refunds.engine.market import Market
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.store.series import Collisions
from wem_refunds.journal.market_offsets import MAX_HELD, Held, held_by
from wem_refunds.state.journal_state import JournalState


def market_now(fold: JournalState, code: str) -> Market:
    """The market with all the facts read so far, and no interval held back."""
    facts = fold.ledger.facts().get(code) or Facts()
    if fault := fold.ledger.faults.get(code):
        raise fault.with_traceback(None)
    rules = fold.rules_of(facts)
    assert rules is not None
    return Market(code, facts, rules)


def plan(
    fold: JournalState,
    published: Mapping[str, Market],
    upto: int,
    admits: Callable[[str], bool],
    decided: Held | None,
    may_hold: bool,
) -> Publication:
    """Plan the publication from the `published` markets to the journal state in `fold`, read up to offset `upto`.

    `admits` says whether a market with new entries is included. When an unfinished publication is resumed, `decided`
    has the intervals that it chose to hold back. Otherwise new intervals are held back only if `may_hold`. This resets
    the journal state's record of what changed since the last publication.
    """
    assert fold.rules is not None
    fold.ledger.facts()
    markets = {code: published.get(code) or Market(code, Facts(), fold.rules) for code in fold.last_touched}
    collisions, fold.ledger.collisions = fold.ledger.collisions, Collisions()
    publication = Publication(upto, fold.version, markets, {}, collisions, fold.first_received_ms)
    publication.lost_versions = list(fold.lost_versions)
    for number, code in enumerate(markets):
        if code not in fold.touched or not admits(code):
            continue
        with publication.minding(code):
            old, now = markets[code], market_now(fold, code)
            room = MAX_HELD - sum(len(other.held) for other in markets.values() if other is not old)
            if code in fold.to_republish:
                publication.republished.add(code)
                held = []
            elif decided is not None:
                held = held_by(decided, number)
            else:
                held = intervals_to_hold(old, now.facts, fold.released[code], room if may_hold else 0)
            markets[code], affected = old.followed_by(now.facts, now.rules, held)
            if code in publication.republished:
                affected |= Market(code, Facts(), now.rules).followed_by(now.facts, now.rules)[1]
            publication.steps[code] = (old, affected)
    fold.mark()
    return publication
