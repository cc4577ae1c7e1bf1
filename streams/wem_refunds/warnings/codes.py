"""Every warning's code. Programs match on these, so none is ever renamed. `docs/warnings.md` explains each."""

from enum import StrEnum


class Code(StrEnum):
    """Warnings are listed in this order, which puts first those that bear most on money."""

    # Found by a worker, in what Kafka holds.
    SET_ASIDE = "set-aside"
    LOST_INPUT = "lost-input"
    JOURNAL_REPAIRED = "journal-repaired"
    PARTIAL_FILE = "partial-file"

    # Found in the facts that stand. Each is withdrawn once it stops being true.
    RUN_CONFLICT = "run-conflict"
    RUN_MISSING = "run-missing"
    MISSING_READINGS = "missing-readings"
    NO_PRICE = "no-price"
    MISSING_INTERVALS = "missing-intervals"
    OUTSIDE_RESULTS = "outside-results"
    UNREGISTERED = "unregistered"
    RULES_DIFFER = "rules-differ"
    PRE_REFORM_RULES = "pre-reform-rules"
    WINDOW_ASSUMED = "window-assumed"
    CONFLICT = "conflict"
    UNDATED_LOSES = "undated-loses"
    CORRECTION_OVERRIDDEN = "correction-overridden"
    METER_OVERRIDDEN = "meter-overridden"
    ESTIMATE_IGNORED = "estimate-ignored"
    OUTAGE_TWICE = "outage-twice"
    OUTAGE_NOT_RELISTED = "outage-not-relisted"
    OUTAGE_VOIDED = "outage-voided"
    NO_OWNERS_ROW = "no-owners-row"
    AWAITING_CHANNELS = "awaiting-channels"
    UNMAPPED_METER = "unmapped-meter"
    SUBSTITUTED_READINGS = "substituted-readings"
    INCOMPLETE_READINGS = "incomplete-readings"
    OVERSIZED = "oversized"
    CREDITS_DIFFER = "credits-differ"
    RECORD_ASSUMED = "record-assumed"
    IGNORED_FACT = "ignored-fact"
    STALE_POSITION = "stale-position"
    AWAITING_INPUTS = "awaiting-inputs"
    IMBALANCE = "imbalance"
    NO_WIND_FORECAST = "no-wind-forecast"

    # Found while input is read.
    FACILITY_LEFT_OUT = "facility-left-out"
    REGISTER_GUESSED = "register-guessed"
    TWO_OWNERS = "two-owners"
    REPEATED_ROW = "repeated-row"
    BLANK_VALUE = "blank-value"
    TIME_ASSUMED = "time-assumed"
    ID_ASSUMED = "id-assumed"
    UNKNOWN_WORD = "unknown-word"
    DATE_ORDER_GUESSED = "date-order-guessed"
    DECIMAL_MARK_GUESSED = "decimal-mark-guessed"
    MAYBE_CUT_OFF = "maybe-cut-off"
    NO_ISSUE_TIME = "no-issue-time"
    NOT_COMPLETE = "not-complete"
    SPAN_NOT_RELISTED = "span-not-relisted"
    IGNORED_COLUMN = "ignored-column"
    IGNORED_CHANNEL = "ignored-channel"
    IGNORED_FILE = "ignored-file"
    NO_ROWS = "no-rows"
    OTHER = "other"

    # Found by one command, and told only to whoever ran it.
    FUTURE_READINGS = "future-readings"
    UNCHECKED = "unchecked"
    IGNORED_OPTION = "ignored-option"
    NOT_COMPARED = "not-compared"
    SIGN_GUESSED = "sign-guessed"
    TOTAL_DIFFERS = "total-differs"

    # Told only to a participant.
    NOT_SHOWN = "not-shown"
