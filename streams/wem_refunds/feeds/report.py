"""Collect the formats and the warnings that are found while a file is read."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import MOST_SOURCES, Finding

# A file in which every row has a different fault must not fill the memory with warnings.
_MOST_MESSAGES = 50


@dataclass
class Report:
    name: str
    formats: list[str] = field(default_factory=list)
    _counts: Counter[tuple[Code, str]] = field(default_factory=Counter)
    _sources: dict[tuple[Code, str], list[str]] = field(default_factory=dict)

    def found(self, format_name: str) -> None:
        if format_name not in self.formats:
            self.formats.append(format_name)

    def warn(self, code: Code, what: str, *where: str) -> None:
        """Add a warning. Repeats of it are counted, and it is reported once."""
        self._add((code, what), where, 1)

    def _add(self, key: tuple[Code, str], where: Sequence[str], count: int) -> None:
        if key not in self._counts and len(self._counts) >= _MOST_MESSAGES:
            key = next((known for known in reversed(self._counts) if known[0] == key[0]), key)
        self._counts[key] += count
        sources = self._sources.setdefault(key, [])
        sources += [source for source in where or (self.name,) if source not in sources][: MOST_SOURCES - len(sources)]

    def add(self, findings: Iterable[Finding]) -> None:
        for finding in findings:
            self._add((Code(finding.code), finding.message), finding.sources, finding.count)

    def note(self, what: str, where: str = "") -> None:
        """Add a warning with the code `OTHER`, for a caller's custom reader."""
        self.warn(Code.OTHER, what, where or self.name)

    @property
    def findings(self) -> list[Finding]:
        return [Finding(*key, tuple(self._sources[key]), count) for key, count in self._counts.items()]

    @property
    def notes(self) -> list[str]:
        return [
            f"{finding.sources[0]}{f' and {finding.count - 1:,} more' if finding.count > 1 else ''}: {finding.message}"
            for finding in self.findings
        ]
