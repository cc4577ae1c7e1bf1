"""Choose a market's rules, and convert them to and from the `rules` event in which a backup records them."""

from collections.abc import Iterator, Mapping
from datetime import date
from functools import cache, lru_cache

import msgspec
from msgspec.structs import asdict, replace

from wem_refunds.engine.store.documents import UNDATED, Document
from wem_refunds.engine.store.facts import Facts
from wem_refunds.events.internal import RecordedParameters, RecordedRules, RuleChange
from wem_refunds.rules.parameters import FORMULAS_VERSION, Parameters, Rules, make_rules
from wem_refunds.rules.time import date_of, day_number

_default_rules = cache(make_rules)


def rules_statement(facts: Facts) -> Document | None:
    """The `rules` event of the highest revision, even if it is a retraction."""
    return next(iter(facts.documents["rules"].days.get(UNDATED, {}).values()), None)


def recorded_rules(facts: Facts, formulas: int = FORMULAS_VERSION) -> Rules | None:
    """The rules in the market's `rules` event, if any, with the formulas version of this code and not the event's."""
    statement = rules_statement(facts)
    return _rules_in(statement.body, formulas) if statement and statement.stands else None


def rules_for(facts: Facts, chosen: Rules | None) -> Rules:
    """The rules that the user chose, or else those that the input records, or else the defaults."""
    return chosen or recorded_rules(facts) or _default_rules()


def rules_notes(by_market: Mapping[str, Facts]) -> Iterator[str]:
    """A line for each market whose recorded rules are not the defaults."""
    for market, facts in by_market.items():
        if (recorded := recorded_rules(facts)) and recorded != _default_rules():
            what = ", ".join(differences(recorded, _default_rules()))
            yield f"Rules recorded for {market}: {recorded.fingerprint}, which differ from the defaults in {what}"


def differences(one: Rules, other: Rules) -> Iterator[str]:
    """The names of the settings in which two sets of rules differ on any day."""
    if one.commencement_day != other.commencement_day:
        yield "commencement"
    days = {max(0, first_day) for first_day, _ in (*one.periods, *other.periods)}
    pairs = [(one.on(day), other.on(day)) for day in days]
    names = [
        name for name in Parameters.__struct_fields__ if any(getattr(a, name) != getattr(b, name) for a, b in pairs)
    ]
    yield from names or ["the dates of changes"] * (one.periods != other.periods)
    if one.holidays != other.holidays:
        yield "holidays"


def as_event(rules: Rules, market: str, revision: int) -> RecordedRules:
    (_, first), *later = rules.periods
    return RecordedRules(
        market=market,
        revision=revision,
        commencement=date_of(rules.commencement_day).isoformat(),
        parameters=_recorded(first),
        changes=[RuleChange(date_of(day).isoformat(), _recorded(parameters)) for day, parameters in later],
        holidays=[date_of(day).isoformat() for day in rules.holidays],
        formulas=rules.formulas,
    )


def _recorded(parameters: Parameters) -> RecordedParameters:
    recorded = RecordedParameters(**asdict(parameters))
    return replace(recorded, max_factor="uncapped") if parameters.max_factor == float("inf") else recorded


@lru_cache(maxsize=256)
def _rules_in(body: bytes, formulas: int) -> Rules:
    return from_event(msgspec.json.decode(body, type=RecordedRules), formulas)


def from_event(event: RecordedRules, formulas: int = FORMULAS_VERSION) -> Rules:
    periods = [(0, event.parameters), *((_day(change.first_day), change.parameters) for change in event.changes)]
    return Rules(
        _day(event.commencement),
        tuple((day, replace(Parameters(**asdict(recorded)), max_factor=recorded.cap)) for day, recorded in periods),
        tuple(sorted(set(map(_day, event.holidays)))),
        formulas,
    )


def _day(text: str) -> int:
    return day_number(date.fromisoformat(text))
