"""Apply the extra fields that say whether an event counts: a reading's quality, an outage's status, a deletion."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from wem_refunds.data_warnings.codes import Code
from wem_refunds.engine.store.facts import READING_TYPES
from wem_refunds.feeds.decoding import outage_words
from wem_refunds.feeds.decoding.envelopes import DELETED, DELETED_NAMES, is_deleted
from wem_refunds.feeds.decoding.parsing import is_retraction

QUALITY, STATUS = "quality", "status"
OUTAGE_TYPES = ("outage", "outage_span")
# By a field's or a column's name, without its case and punctuation.
_FLAG_OF_NAME = {
    **dict.fromkeys(DELETED_NAMES, DELETED),
    **dict.fromkeys(("quality", "qualityflag", "qualitycode", "dataquality"), QUALITY),
    **dict.fromkeys(("status", "outagestatus"), STATUS),
}
# Telemetry's words, and a meter data provider's for a value that may be billed.
_GOOD_WORDS = {
    *("good", "g", "ok", "valid", "normal", "true", "measured", "metered", "verified", "validated"),
    *("a", "actual", "f", "final", "s", "substitute", "substituted"),
}
_GOOD_IN_OPC_DA = range(192, 220)
_SIGNS = (b"deleted", b"quality", b"status", b'"payload"', b'op"', b"\\u00")
_HARMLESS = re.compile(rb'"quality"\s*:\s*"good"|"__deleted"\s*:\s*"?false')


class Flagged(NamedTuple):
    """An event's fields, turned into a retraction if its flags say so. If `used` is false, the event is dropped."""

    fields: object
    used: bool = True
    warning: tuple[Code, str] | None = None

    @property
    def retracts(self) -> bool:
        return isinstance(self.fields, Mapping) and self.fields.get("retracted") is True


def may_have_flags(json: bytes) -> bool:
    """Whether the JSON may have a flag or an envelope. The fast decoders skip unknown fields, so must not take it."""
    lowered = json.lower()
    if not any(sign in lowered for sign in _SIGNS):
        return False
    rest = _HARMLESS.sub(b"", lowered)
    return any(sign in rest for sign in _SIGNS)


@lru_cache(maxsize=4_096)
def flag_named(name: str) -> str | None:
    return _FLAG_OF_NAME.get(re.sub("[^a-z]", "", name.lower()))


def with_flags_applied(fields: object) -> Flagged:
    if not isinstance(fields, Mapping):
        return Flagged(fields)
    flags: dict[str, Any] = {
        flag: value for name, value in fields.items() if value is not None and (flag := flag_named(str(name)[:40]))
    }
    if not flags and "__op" not in fields:
        return Flagged(fields)
    type_name, retraction = str(fields.get("type")).strip().lower(), {**fields, "retracted": True}
    if is_deleted(flags.get(DELETED)) or fields.get("__op") == "d":
        return Flagged(retraction)
    if is_retraction(fields):
        return Flagged(fields)
    if type_name in READING_TYPES and not is_good_quality(quality := str(flags.get(QUALITY, ""))):
        said = f"a reading whose quality is {quality[:40]!r} was not used, so it is missing, not 0"
        return Flagged(retraction, used=False, warning=(Code.BAD_QUALITY, said))
    if type_name in OUTAGE_TYPES and outage_words.is_called_off(status := str(flags.get(STATUS, ""))):
        return Flagged(retraction)
    if type_name in OUTAGE_TYPES and (unknown := outage_words.unknown_status_warning(status)):
        return Flagged(fields, warning=(Code.UNKNOWN_WORD, unknown))
    return Flagged(fields)


def is_good_quality(quality: str) -> bool:
    """Whether a reading of this quality is used. A blank quality is good.

    In "Good_LocalOverride" and NEM12's "S14", only the first word counts.
    """
    text = quality[:40].strip().lower()
    if number := re.fullmatch(r"(\d+)([.,]0+)?", text):
        return int(number[1]) in _GOOD_IN_OPC_DA
    return not text or text.startswith("good") or re.split("[^a-z]", text)[0] in _GOOD_WORDS
