"""Interpret the words that the operator and users write for an outage's kind and status."""

import re

_KIND_OF_WORD = {
    **dict.fromkeys(("forced", "unplanned"), "forced"),
    **dict.fromkeys(("planned", "scheduled", "opportunistic"), "planned"),
    "consequential": "consequential",
}
# These say nothing of the kind. Any other word might, as "not" does.
_BESIDE_A_KIND = {
    "outage",
    "maintenance",
    "extension",
    "extended",
    "equipment",
    "test",
    "full",
    "partial",
    "of",
    "a",
    "s",
}
_CALLED_OFF = {"cancelled", "canceled", "withdrawn", "rejected"}
_BESIDE_CALLED_OFF = re.compile(r"(outage )?\w+( by .*)?")
_GOING_AHEAD = {
    *("approved", "accepted", "accepted with conditions", "confirmed", "active", "current", "open", "ongoing"),
    *("in progress", "started", "commenced", "closed", "complete", "completed", "finished", "ended"),
}


def kind_of(text: str) -> str | None:
    """Forced, planned or consequential, or None if the words are ambiguous. An extension keeps its kind."""
    words = _words(re.sub(r"(?i)\bun[-_ ]planned", "unplanned", text[:200]))
    kinds = {_KIND_OF_WORD.get(word) for word in words if word not in _BESIDE_A_KIND}
    return kinds.pop() if len(kinds) == 1 else None


def is_called_off(status: str) -> bool:
    """True for "Cancelled By Market Participant", but not for "Not cancelled" or "Withdrawal requested"."""
    words = _words(status)
    return bool(_CALLED_OFF.intersection(words[:2]) and _BESIDE_CALLED_OFF.fullmatch(" ".join(words)))


def unknown_status_warning(status: str) -> str | None:
    if not status.strip() or is_called_off(status) or " ".join(_words(status)) in _GOING_AHEAD:
        return None
    return f"an outage whose status is {status[:40]!r} was counted: only Cancelled, Withdrawn and Rejected are not"


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text[:200].lower())
