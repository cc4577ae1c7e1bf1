"""Work out whether a file uses a decimal point or a decimal comma, since `1,234` alone could be either."""

from collections import Counter
from collections.abc import Iterable

from wem_refunds.data_warnings.codes import Code
from wem_refunds.errors import UnreadableFileError
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.tables.numbers import Mark, marks_that_fit
from wem_refunds.feeds.tables.sheet import Row, Sheet


class MarkEvidence:
    """Counts the cells that fit only one decimal mark, and remembers the first that fit both."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._shown: Counter[Mark] = Counter()
        self._ambiguous: dict[Mark, tuple[Row, str]] = {}
        self._guess: tuple[Row, str] | None = None

    def see(self, row: Row, cell: str, count: int = 1) -> None:
        marks = marks_that_fit(cell)
        if len(marks) == 1:
            self._shown[marks[0]] += count
        elif marks:
            self._ambiguous.setdefault("comma" if "," in cell else "point", (row, cell))

    def settled(self, told: Mark | None, other_cells: Iterable[str] = ()) -> Mark:
        """Choose the mark: by the numbers seen, then by `told` (`--decimal`), then by `other_cells`.

        The file's numbers come first, because one `--decimal` applies to files that may differ.
        """
        if told and self._shown and not self._shown[told]:
            if told in self._ambiguous:
                raise self._ambiguity_error(told, f"The file's other numbers contradict --decimal {told}. Mend them")
            return "point" if told == "comma" else "comma"
        # With commas between its cells and none in its numbers, 26.000 is not twenty-six thousand.
        if self._sheet.delimiter == "," and not self._shown["comma"] and "comma" not in self._ambiguous:
            return "point"
        if told:
            return told
        if self._ambiguous and not self._shown:
            self._shown.update(marks[0] for marks in map(marks_that_fit, other_cells) if len(marks) == 1)
        if "comma" in self._ambiguous and self._shown["comma"] == self._shown["point"]:
            raise self._ambiguity_error("comma", "Give --decimal comma or --decimal point")
        # Semicolons go with decimal commas, and so with points between thousands.
        if self._sheet.delimiter == ";" and not self._shown:
            self._guess = self._ambiguous.get("point")
        return "comma" if self._shown["comma"] > self._shown["point"] else "point"

    def warn_of_a_guess(self, report: Report) -> None:
        if self._guess:
            row, cell = self._guess
            said = f"the point in {cell!r} was taken to mark decimals. Give --decimal point or --decimal comma"
            report.warn(Code.DECIMAL_MARK_GUESSED, said, self._sheet.source(row))

    def _ambiguity_error(self, mark: Mark, advice: str) -> UnreadableFileError:
        row, cell = self._ambiguous[mark]
        reason = f"the {mark} in {cell!r} could mark decimals or thousands. {advice}"
        return UnreadableFileError(self._sheet.source(row), reason)
