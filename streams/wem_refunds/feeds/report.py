"""What reading a file turned up, besides its events and rejections."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Report:
    name: str
    formats: list[str] = field(default_factory=list)
    _counts: Counter[str] = field(default_factory=Counter)
    _first_seen: dict[str, str] = field(default_factory=dict)

    def found(self, format_name: str) -> None:
        if format_name not in self.formats:
            self.formats.append(format_name)

    def note(self, what: str, where: str = "") -> None:
        """The same note is given once, with a count."""
        self._counts[what] += 1
        self._first_seen.setdefault(what, where or self.name)

    @property
    def notes(self) -> list[str]:
        return [
            f"{self._first_seen[what]}{f' and {count - 1:,} more' if count > 1 else ''}: {what}"
            for what, count in self._counts.items()
        ]
