"""The message of each warning that the engine gives.

An acknowledgement is tied to a warning's text, so rewording a message makes acknowledged warnings show again.
"""

import re

from wem_refunds.data_warnings.cause import WarningCause
from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding, counted, some_of
from wem_refunds.rules.cents import to_dollars
from wem_refunds.rules.time import stamp

_MOST_DETAILS = 3
_BY_HAND = "If it is a correction, send it with --revision now"
# By code, or by code and subject: what is counted, and the message. A [word|words] agrees with the count.
_WORDING: dict[Code | tuple[Code, str], tuple[str, str]] = {
    Code.RUN_CONFLICT: ("settlement run", "{count} came again with other amounts, which are not used: {details}"),
    Code.RUN_MISSING: (
        "settlement run",
        "{count} [does|do] not follow from those before, so adjustments may not add up: {details}. "
        "Give the backup or book that has the others",
    ),
    Code.MISSING_READINGS: (
        "interval",
        "{count} {period} [is|are] provisional, for want of readings from {whose}. {details}",
    ),
    Code.NO_PRICE: (
        "interval",
        "Capacity Year {subject} has no price, so {count} {period} [has|have] no money and no statements. "
        "Type the two lines `capacity_year,price_per_mw_year` and `{subject},PRICE` into a file, with the year's "
        "Reserve Capacity Price in dollars a MW for PRICE, and give that file too",
    ),
    Code.NO_CLASS_PRICE: (
        "interval",
        "Capacity Year {subject} has no price for {details}, so {whose} took the market's price in {count} {period}. "
        "Give the class's price, or name the class only in the records of the years that have one",
    ),
    Code.NO_OUTAGE_DATA: (
        "market",
        "there are readings but no outage data at all, so no refund is charged for any outage. Give the outage file "
        "or log. If there were no outages, send one `outage` of 0 MW",
    ),
    Code.ONE_PARTICIPANT: (
        "market",
        "the register has only {whose}, whose facilities are taken for the whole market. If there are others, "
        "refund factors are too high: give the operator's figure as spare_capacity",
    ),
    Code.OUTAGES_OVER_CAPACITY: (
        "interval",
        "in {count} {period}, the outages of {whose} add up to more than the facility has: {details}. "
        "They all count. If one was reclassified, retract its old row",
    ),
    Code.OUTAGE_MW_DIFFER: (
        "outage",
        "{count} of {whose}, {period}, [gives|give] MW out and MW left that do not add up to the facility's "
        "capacity: {details}. The MW out count. Mend the log, or sent_out_capacity_mw in the register",
    ),
    Code.OUTAGE_TOTAL_DIFFERS: (
        "forecast",
        "{count} {period} [has|have] an operator's total of outages above the outages that were given, so forecast "
        "spare capacity may be too high by {details}. Give the outage file",
    ),
    Code.MISSING_INTERVALS: (
        "interval",
        "{count} within the metered period [has|have] no reading at all, and so no results and no refunds: {details}",
    ),
    Code.OUTSIDE_RESULTS: (
        "{subject} event",
        "{count} of {whose}, {period}, [lies|lie] outside the metered intervals, so nothing is charged for "
        "[it|them]. {details}",
    ),
    Code.UNREGISTERED: (
        "event",
        "{whose} had no record in the register at the time of {count} {period}, so [it bears|they bear] on no money",
    ),
    (Code.UNREGISTERED, "capacity_credits"): (
        "event",
        "{whose} held listed credits, but the register has no record to give the kind and participant",
    ),
    Code.RULES_DIFFER: (
        "market",
        "the input records other rules than those in use, so figures may not be those that were published: {details}",
    ),
    Code.PRE_REFORM_RULES: (
        "interval",
        "{count} {period} [is|are] after the market's reform of 1 October 2023, and [was|were] priced by the wording "
        "of 2015. Give --rules reformed-2023 for an approximation of today's market",
    ),
    Code.WINDOW_ASSUMED: (
        "Trading Day",
        "{count} {period} [has|have] no storage window, so that of {whose} was taken to be {details}. "
        "Give the operator's file of windows",
    ),
    Code.CONFLICT: (
        "{subject} fact",
        "{count} [was|were] stated twice at one revision, with different values, and the later stands: {details}. "
        "To settle that, send the right one with --revision now",
    ),
    Code.UNDATED_LOSES: (
        "{subject} fact",
        "{count} with no time of issue lost to dated input that says otherwise, and may be older: {details}. "
        + _BY_HAND,
    ),
    Code.CORRECTION_OVERRIDDEN: (
        "{subject} fact",
        "{count} that [names|name] no source lost to a file of a higher revision: {details}. " + _BY_HAND,
    ),
    Code.METER_OVERRIDDEN: (
        "reading",
        "{count} of {whose}, {period}, [stands|stand] over a revenue meter's. The journal does not say where "
        "[it|they] came from: "
        "if from SCADA, publish those files again",
    ),
    (Code.ESTIMATE_IGNORED, "outage"): (
        "outage",
        "{count} [has|have] a later ex-ante figure, but the earlier ex-post one stands: {details}",
    ),
    (Code.ESTIMATE_IGNORED, "outage_span"): (
        "outage",
        "{count} of {whose}, {period}, [stands|stand] over a later span that gives another figure. "
        "To let the span count, retract [it|them]",
    ),
    (Code.ESTIMATE_IGNORED, "meter_day"): (
        "half hour",
        "{count} of {details}, {period}, [has|have] a later forward estimate, but the earlier reading stands",
    ),
    Code.OUTAGE_TWICE: (
        "outage",
        "{count} of {whose}, {period}, may be logged under two ids, and so [counts|count] twice: {details}. "
        "If two spans are one outage, retract one of them",
    ),
    Code.OUTAGE_NOT_RELISTED: (
        "outage",
        "{count} of {whose}, {period}, still [counts|count], though a later issue of the file does not list [it|them]. "
        "If that issue lists every outage, give it with --complete",
    ),
    Code.OUTAGE_VOIDED: (
        "outage",
        "{count} of {whose}, {period}, came from no dated file, and [was|were] voided by a complete issue. " + _BY_HAND,
    ),
    Code.NO_OWNERS_ROW: (
        "figure",
        "{count} of {whose}, {period}, [is|are] not used: none of the participants named holds the facility in the"
        " register",
    ),
    Code.AWAITING_CHANNELS: (
        "reading",
        "{count} from the revenue meters of {whose}, {period}, [is|are] missing, and [waits|wait] for {details}. "
        "If a meter or channel was not in use then, date it in the map",
    ),
    Code.UNMAPPED_METER: (
        "half hour",
        "{count} of {details}, {period}, [is|are] not used: the map gives no facility for those dates",
    ),
    Code.SUBSTITUTED_READINGS: (
        "half hour",
        "{count} of {details}, {period}, [is|are] the meter data provider's substitutes, and not yet final",
    ),
    Code.INCOMPLETE_READINGS: (
        "reading",
        "{count} of {whose}, {period}, [is|are] missing because fewer than six five-minute values are in",
    ),
    Code.OVERSIZED: ("{subject} fact", "{count} of {whose} [is|are] too large to be likely: {details}"),
    Code.CREDITS_DIFFER: ("record", "the list of capacity credits stands over {count} of the register: {details}"),
    Code.RECORD_ASSUMED: ("record", "{count} with results [was|were] assumed: {details}"),
    (Code.IGNORED_FACT, "dispatch"): (
        "shortfall",
        "{count} of {whose}, {period}, [is|are] not charged: only a DSP that holds credits pays for one",
    ),
    **{
        (Code.IGNORED_FACT, name): (
            name,
            "{count} of {whose}, {period}, [is|are] not used: only a scheduled or storage facility that holds credits "
            "has one",
        )
        for name in ("obligation", "deficit")
    },
    (Code.IGNORED_FACT, "obligation above credits"): (
        "obligation",
        "{count} of {whose}, {period}, [is|are] above the credits in the register, and [counts|count] only up to them",
    ),
    (Code.IGNORED_FACT, "business_days_only"): (
        "record",
        "{count} of {whose}, {period}, [has|have] business_days_only, which is not used: only a DSP can have that, "
        "and any other facility is obliged on every day of the week. For a day with no obligation, send "
        "obligation events of 0 MW",
    ),
    (Code.IGNORED_FACT, "position"): (
        "shortfall",
        "{count} of {whose}, {period}, [is|are] not charged: the register gives no scheduled generator to take a "
        "rate from",
    ),
    (Code.IGNORED_FACT, "special_price"): (
        "special price",
        "{count} [covers|cover] credits that are not held, and those earn nothing: {details}",
    ),
    Code.STALE_POSITION: (
        "position",
        "{count} of {whose}, {period}, [reports|report] less forced outage than is logged. [It is|They are] "
        "probably out of date, "
        "and the same MW may be charged as a deficit and as a shortfall",
    ),
    Code.AWAITING_INPUTS: ("month", "{count} [has|have] no settlement amounts: {details}"),
    Code.IMBALANCE: ("month", "{count} [does|do] not balance: {details}"),
    Code.FUTURE_READINGS: (
        "reading",
        "{count} of {whose}, {period}, [is|are] for intervals that have not begun. A worker would reject [it|them]",
    ),
    Code.NO_WIND_FORECAST: (
        "forecast",
        "{count} {period} [has|have] no figure for non-scheduled generation. It is counted as 0, so spare capacity"
        " is understated",
    ),
}


def worded(doubt: WarningCause) -> Finding:
    noun, template = _WORDING.get((doubt.code, doubt.subject)) or _WORDING[doubt.code]
    facilities, participants = sorted(doubt.facilities), sorted(doubt.participants)
    whose = some_of(facilities or participants) + f" ({some_of(participants)})" * bool(facilities and participants)
    message = re.sub(r"\[(.*?)\|(.*?)\]", r"\1" if doubt.count == 1 else r"\2", template).format(
        count=counted(doubt.count, noun.format(subject=doubt.subject)),
        subject=doubt.subject,
        whose=whose,
        period=period(doubt.first, doubt.last) if doubt.first is not None and doubt.last is not None else "",
        details="; ".join(doubt.details[:_MOST_DETAILS]) + "; and more" * (len(doubt.details) > _MOST_DETAILS),
    )
    return Finding(
        doubt.code.value,
        message,
        doubt.sources,
        doubt.count,
        doubt.subject,
        tuple(facilities),
        tuple(participants),
        doubt.first,
        doubt.last,
        doubt.dollars,
    )


def period(first: int, last: int) -> str:
    start, end = (stamp(interval)[:16].replace("T", " ") for interval in (first, last))
    return f"at {start}" if first == last else f"from {start} to {end}"


def dollars(cents: int) -> str:
    return f"${to_dollars(cents):,}"
