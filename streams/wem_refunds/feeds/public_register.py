"""Guess a register from the operator's `facilities.csv` and capacity credits, and warn of each guess and gap."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding, counted
from wem_refunds.feeds.decoding.decoder import Entry
from wem_refunds.feeds.formats.references import ListedFacility, References
from wem_refunds.feeds.tables.header import plain_name
from wem_refunds.rules.time import FIRST_YEAR

# An earlier date and a lower revision than any record of a user's, so that the user's record wins on Kafka too.
GUESSED_FROM, GUESSED_REVISION = f"{FIRST_YEAR}-10-01T08:00:00+08:00", -1
_KINDS = {"scheduled": "scheduled", "semischeduled": "non_scheduled", "nonscheduled": "non_scheduled"}
_DSP = "demandsideprogramme"
_HOLD_NOTHING = ("nondispatchableload", "interruptibleload", "network")
_REFORM_YEAR = 2023
# A warning's event holds 2,000 characters.
_LONGEST_MESSAGE = 1_900

_BY_COMPONENTS = "storage, because every component has _ESR_ in its name"
_BY_CODE = "storage, because the code has ESR or BESS in it"
_HYBRID = "scheduled, though some components are batteries"
_OTHER_OWNER = "today's participant, though the credits file names another"
_IS_DSP = "a DSP's Relevant Demand, minimum load and hours are not public"
_NOT_LISTED = "the list of facilities has only today's, and not those retired, renamed or still to come"
_NO_CREDITS = "no file of capacity credits was given, and System Size is not credits"


class PublicRegister:
    """Facility records guessed from the operator's public files.

    `records` take their credits from the credits file. `guesses` lists, by facility, what was guessed. A facility that
    is in the user's register gets no guessed record.
    """

    def __init__(self, references: References, components: Mapping[str, set[str]], credits_may_follow: bool) -> None:
        self.records: dict[str, Entry] = {}
        self.guesses: dict[str, list[str]] = defaultdict(list)
        self._references, self._components = references, components
        self._left_out: dict[str, list[str]] = defaultdict(list)
        self._sources = (references.facilities_source,)
        self._has_credits = bool(references.credits) or credits_may_follow
        for code in sorted(references.facilities.keys() | references.credits.keys()):
            if not references.records_of(code):
                self._consider(code, references.facilities.get(code))

    def findings(self) -> Iterator[Finding]:
        if self.records:
            said = (
                f"{counted(len(self.records), 'record')} came from the list of facilities, with today's class and "
                "participant in every year, and each taken as operating, at the market's price: the public files do "
                "not tell which facilities have the transitional price. To edit them, run `wem-refunds register`"
            )
            yield Finding(Code.REGISTER_GUESSED, said, self._sources)
        for guess in (_BY_COMPONENTS, _BY_CODE, _HYBRID, _OTHER_OWNER):
            codes = [code for code, guesses in self.guesses.items() if guess in guesses]
            yield from self._naming(Code.REGISTER_GUESSED, f"taken as {guess}", codes)
        for reason, codes in sorted(self._left_out.items()):
            yield from self._naming(Code.FACILITY_LEFT_OUT, f"left out, because {reason}", codes)

    def _consider(self, code: str, listed: ListedFacility | None) -> None:
        holds = bool(self._held(code))
        if listed is None:
            if holds:
                self._left_out[_NOT_LISTED].append(code)
            return
        facility_class = plain_name(listed.facility_class).removesuffix("facility")
        if facility_class in _KINDS and self._has_credits:
            self._add(code, listed, _KINDS[facility_class])
        elif facility_class in _KINDS:
            self._left_out[_NO_CREDITS].append(code)
        elif facility_class == _DSP:
            self._left_out[_IS_DSP].append(code)
        elif holds or facility_class not in _HOLD_NOTHING:
            self._left_out[f"the class {listed.facility_class!r} is of no kind that we know"].append(code)

    def _add(self, code: str, listed: ListedFacility, kind: str) -> None:
        if kind == "scheduled" and (guess := _battery_guess(code, self._components.get(code, set()))):
            self.guesses[code].append(guess)
            kind = "scheduled" if guess == _HYBRID else "storage"
        held = self._references.credits.get(code)
        if held and self._held(code) and _are_different(held.participant_name, listed.participant_name):
            self.guesses[code].append(_OTHER_OWNER)
        fields: dict[str, Any] = {"type": "facility", "facility": code, "participant": listed.participant, "kind": kind}
        fields |= {"effective_from": GUESSED_FROM, "revision": GUESSED_REVISION}
        self.records[code] = Entry(listed.source, fields | {"credits_mw": 0, "takes_listed_credits": True}, code)

    def _held(self, code: str) -> Mapping[int, Decimal]:
        return self._references.credits[code].mw_by_year if code in self._references.credits else {}

    def _naming(self, warning: Code, lead: str, codes: Sequence[str]) -> Iterator[Finding]:
        """Warnings that list these facilities, split into as many messages as it takes to name them all."""
        message, named, heading = "", set[str](), None
        for item_heading, code, item in self._items(codes):
            if len(message) + len(item_heading) + len(item) > _LONGEST_MESSAGE:
                yield Finding(warning, message, self._sources, len(named))
                message, named, heading = f"{lead}. Others", set(), None
            message = (message or lead) + (f", {item}" if item_heading == heading else f"{item_heading}: {item}")
            heading = item_heading
            named.add(code)
        if message:
            yield Finding(warning, message, self._sources, len(named))

    def _items(self, codes: Sequence[str]) -> Iterator[tuple[str, str, str]]:
        """A heading, a code and a text for each entry of a warning's list of facilities.

        Each year since the 2023 reform has a heading. A facility that held credits only before it is shown with those
        of its last year.
        """
        held = {code: self._held(code) for code in codes}
        for year in sorted({year for by_year in held.values() for year in by_year if year >= _REFORM_YEAR}):
            for code in (code for code in codes if year in held[code]):
                yield f". In {_year_name(year)}", code, f"{code} {_megawatts(held[code][year])}"
        for code, by_year in held.items():
            if by_year and (last := max(by_year)) < _REFORM_YEAR:
                yield ". Earlier", code, f"{code} {_megawatts(by_year[last])} to {_year_name(last)}"
        heading = ". With no credits" if self._references.credits else ""
        yield from ((heading, code, code) for code, by_year in held.items() if not by_year)


def _battery_guess(code: str, components: set[str]) -> str | None:
    batteries = {name for name in components if "_ESR_" in name}
    if batteries and batteries == components:
        return _BY_COMPONENTS
    if "ESR" in code or "BESS" in code:
        return _BY_CODE
    return _HYBRID if batteries else None


def _are_different(name: str, other: str) -> bool:
    """One file may give a company's name more fully than the other."""
    short, long = sorted(
        (plain_name(re.sub(r"(?i)\b(pty|ltd|limited)\b", "", text)) for text in (name, other)), key=len
    )
    return short not in long


def _megawatts(mw: Decimal) -> str:
    return f"{float(mw):g} MW"


def _year_name(year: int) -> str:
    return f"{year}-{(year + 1) % 100:02}"
