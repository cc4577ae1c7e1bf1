"""Whether a heading that we do not know was meant for a column that we do."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from difflib import SequenceMatcher

from wem_refunds.feeds.tables.header import plain_name

_FILLERS = {"aud", "dollar", "dollars", "mw", "amount", "amt", "total", "value", "of", "the", "in"}
_OURS_ALONE = ("refund", "rebate")
_LABELS = {"id", "no", "number", "ref", "reference", "date", "code"}
_ALIKE = 0.8


def near_miss(heading: str, columns: Iterable[str]) -> str | None:
    """The column that this is a plural, typo, abbreviation or reordering of, perhaps with a unit."""
    words = _words(heading)
    alike = (column for column in columns if _same_name(words, _words(column)))
    return max(alike, key=lambda column: _likeness(plain_name(heading), plain_name(column)), default=None)


def related(heading: str, columns: Iterable[str]) -> str | None:
    """Looser than `near_miss`, for a column that holds amounts: `Net payable`, or `Refund` alone."""
    words = _words(heading)
    if not words or _LABELS.intersection(words):
        return None

    def overlap(column: str) -> int:
        own = _words(column)
        shared = [known for known in own if any(_same_word(word, known) for word in words)]
        is_enough = len(shared) >= min(len(own), len(words)) or any(known.startswith(_OURS_ALONE) for known in shared)
        return len(shared) * is_enough

    return max(filter(overlap, columns), key=overlap, default=None)


def _words(heading: str) -> list[str]:
    unaccented = unicodedata.normalize("NFKD", heading[:200]).encode("ascii", "ignore").decode()
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"\b[A-Z]{1,2}\$|\$[km]\b", " ", unaccented))
    return [word for word in re.findall("[a-z]+", spaced.lower()) if word not in _FILLERS]


def _same_name(words: Sequence[str], own: Sequence[str]) -> bool:
    joined, known = "".join(words), "".join(own)
    if _same_word(joined, known) or (len(own) > 1 and joined == "".join(word[0] for word in own)):
        return True
    if len(words) == 1 < len(own) and any(
        _stands_for(joined[:cut], own[0]) and _stands_for(joined[cut:], "".join(own[1:])) for cut in range(len(joined))
    ):
        return True
    return len(words) == len(own) and all(any(_stands_for(word, known) for word in words) for known in own)


def _same_word(word: str, known: str) -> bool:
    if len(known) <= 4:
        return word in (known, known + "s", known + known[-1]) or sorted(word) == sorted(known)
    return _likeness(word, known) > _ALIKE


def _stands_for(word: str, known: str) -> bool:
    """An abbreviation is a start of the word, and then only consonants: `gen`, `pmt`."""
    start = max(length for length in range(len(word) + 1) if known.startswith(word[:length]))
    rest = iter(known[start:])
    shortened = start > 0 and len(word) > 2 and all(c not in "aeiou" and c in rest for c in word[start:])
    return shortened or _same_word(word, known)


def _likeness(one: str, other: str) -> float:
    return SequenceMatcher(None, one, other).ratio()
