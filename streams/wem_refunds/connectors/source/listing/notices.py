"""Log each problem with a listing once, even though every poll meets it again."""

import logging
from collections import defaultdict
from collections.abc import Iterable

from wem_refunds.data_warnings.finding import counted, some_of

log = logging.getLogger(__name__)


class Notices:
    def __init__(self) -> None:
        self._troubles: dict[str, set[str]] = {}
        self._passed_over: set[tuple[str, str]] = set()

    def trouble(self, url: str, what: str, level: int = logging.ERROR, detail: str = "") -> None:
        if what not in (told := self._troubles.setdefault(url, set())) and len(told) < 20:
            told.add(what)
            log.log(level, "%s %s%s", url, what, detail)

    def mended(self, url: str) -> None:
        if self._troubles.pop(url, None):
            log.info("%s can be fetched again", url)

    def passed_over(self, links: Iterable[tuple[str, str]]) -> None:
        """Log the skipped links that are new. `links` has every link that this poll skipped, with the reason."""
        now, by_reason = set(links), defaultdict(list)
        for link, reason in sorted(now - self._passed_over):
            by_reason[reason].append(link)
        for reason, names in by_reason.items():
            log.warning("passed over %s, each because %s: %s", counted(len(names), "link"), reason, some_of(names, 20))
        self._passed_over = now
