"""Match an invoice's unknown headings to the result columns that they were probably meant for."""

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
    """The column that `heading` is a plural, typo, abbreviation or reordering of, perhaps with a unit."""
    words = _words(heading)
    alike = (column for column in columns if _same_name(words, _words(column)))
    return max(alike, key=lambda column: _likeness(plain_name(heading), plain_name(column)), default=None)


def related(heading: str, columns: Iterable[str]) -> str | None:
    """A looser match than `near_miss`, for a column that holds amounts: `Net payable`, or `Refund` alone."""
    words = _words(heading)
    if not words or _LABELS.intersection(words):
        return None

    def overlap(column: str) -> int:
        column_words = _words(column)
        shared = [known for known in column_words if any(_same_word(word, known) for word in words)]
        is_enough = len(shared) >= min(len(column_words), len(words)) or any(
            known.startswith(_OURS_ALONE) for known in shared
        )
        return len(shared) * is_enough

    return max(filter(overlap, columns), key=overlap, default=None)


def _words(heading: str) -> list[str]:
    unaccented = unicodedata.normalize("NFKD", heading[:200]).encode("ascii", "ignore").decode()
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"\b[A-Z]{1,2}\$|\$[km]\b", " ", unaccented))
    return [word for word in re.findall("[a-z]+", spaced.lower()) if word not in _FILLERS]


def _same_name(words: Sequence[str], column_words: Sequence[str]) -> bool:
    joined, known = "".join(words), "".join(column_words)
    if _same_word(joined, known) or (len(column_words) > 1 and joined == "".join(word[0] for word in column_words)):
        return True
    if len(words) == 1 < len(column_words) and any(
        _stands_for(joined[:cut], column_words[0]) and _stands_for(joined[cut:], "".join(column_words[1:]))
        for cut in range(len(joined))
    ):
        return True
    return len(words) == len(column_words) and all(
        any(_stands_for(word, known) for word in words) for known in column_words
    )


def _same_word(word: str, known: str) -> bool:
    if len(known) <= 4:
        return word in (known, known + "s", known + known[-1]) or sorted(word) == sorted(known)
    return _likeness(word, known) > _ALIKE


def _stands_for(word: str, known: str) -> bool:
    """Whether `word` is `known` or an abbreviation of it: its start, and then only consonants, as in `gen` or `pmt`."""
    start = max(length for length in range(len(word) + 1) if known.startswith(word[:length]))
    rest = iter(known[start:])
    shortened = start > 0 and len(word) > 2 and all(c not in "aeiou" and c in rest for c in word[start:])
    return shortened or _same_word(word, known)


def _likeness(one: str, other: str) -> float:
    return SequenceMatcher(None, one, other).ratio()
