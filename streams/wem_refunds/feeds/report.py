"""What reading a file turned up, besides its events and rejections."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import MOST_SOURCES, Finding

# A file in which every row has a fault of its own must not fill the memory with them.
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
        """The same warning is given once, with a count."""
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
        """For a program's own reader, whose warnings have no code of ours."""
        self.warn(Code.OTHER, what, where or self.name)

    @property
    def findings(self) -> list[Finding]:
        return [Finding(*key, tuple(self._sources[key]), count) for key, count in self._counts.items()]

    @property
    def notes(self) -> list[str]:
        return [
            f"{own.sources[0]}{f' and {own.count - 1:,} more' if own.count > 1 else ''}: {own.message}"
            for own in self.findings
        ]
