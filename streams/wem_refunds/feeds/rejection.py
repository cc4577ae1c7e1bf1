"""The record of input that could not be used: where it came from, why it was rejected, and its text."""

from dataclasses import dataclass

MAX_QUOTED_CHARACTERS = 2_000
CUT_MARK = "…[cut]"


@dataclass(frozen=True)
class Rejection:
    source: str
    reason: str
    input: str


def reject(source: str, reason: object, raw: bytes | str | None) -> Rejection:
    """Quote the input at a safe length, with whatever is not text shown as an escape."""
    head = (raw or "")[: 4 * MAX_QUOTED_CHARACTERS + 1]
    text = as_text(head.decode("utf-8", "backslashreplace") if isinstance(head, bytes) else head)
    quoted = text if len(text) <= MAX_QUOTED_CHARACTERS else text[:MAX_QUOTED_CHARACTERS] + CUT_MARK
    return Rejection(as_text(source), as_text(str(reason))[:500], quoted)


def as_text(text: str) -> str:
    return text.encode("utf-8", "backslashreplace").decode("utf-8").replace("\0", "\\x00")
