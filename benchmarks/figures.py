"""The table of results. Each row is printed as soon as its last run is in."""

import sys
import traceback
from contextlib import contextmanager
from statistics import median
from typing import NamedTuple


class Target(NamedTuple):
    text: str = ""
    least: float = float("-inf")
    most: float = float("inf")


def at_least(ratio):
    return Target(f"{ratio}x or more", least=ratio)


def at_most(limit, unit="x"):
    return Target(f"{limit:,g}{unit} or less", most=limit)


NO_TARGET = Target()


def note(text):
    print(text, file=sys.stderr, flush=True)


def _number(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}" if value >= 10 else f"{value:.2f}"


class Figure:
    """The median of its runs, with the lowest and the highest. What follows the colon is from the middle run."""

    def __init__(self, title, unit, target, runs):
        self._title, self._unit, self._target, self._runs = title, unit, target, runs
        self._samples = []

    def add(self, value, remark=""):
        self._keep(value, f" {self._unit}", remark)

    def add_ratio(self, ours, theirs, remark=""):
        sides = f"{_number(ours)} against {_number(theirs)} {self._unit}"
        self._keep(ours / theirs, "x", f"{sides}, {remark}" if remark else sides)

    def finish(self):
        if len(self._samples) < self._runs:
            self._show()

    def _keep(self, value, unit, remark):
        self._samples.append((value, unit, remark))
        note(f"  {self._title}, run {len(self._samples)}: {_number(value)}{unit} {remark}")
        if len(self._samples) == self._runs:
            self._show()

    def _show(self):
        result, verdict = self._result() if self._samples else ("", "**failed**")
        print(f"| {self._title} | {result} | {self._target.text} | {verdict} |", flush=True)

    def _result(self):
        values = sorted(value for value, _, _ in self._samples)
        _, unit, remark = sorted(self._samples)[len(values) // 2]
        spread = f"{_number(values[0])} to {_number(values[-1])}" if len(values) > 1 else "one run"
        if len(values) < self._runs:
            spread += f"; {self._runs - len(values)} of {self._runs} failed"
        middle, target = median(values), self._target
        verdict = "" if not target.text else "met" if target.least <= middle <= target.most else "**missed**"
        return f"{_number(middle)}{unit} ({spread}){': ' if remark else ''}{remark}", verdict


class Table:
    def __init__(self, runs):
        self.failures = 0
        self._runs, self._figures = runs, []
        print("| Measure | Result | Target | |\n|---|---|---|---|", flush=True)

    def figure(self, title, unit, target=NO_TARGET, runs=None):
        self._figures.append(Figure(title, unit, target, runs or self._runs))
        return self._figures[-1]

    def finish_rows(self):
        """Prints those that lack a run."""
        while self._figures:
            self._figures.pop(0).finish()

    @contextmanager
    def apart(self):
        """A failure in here is told and counted, and what follows still runs."""
        try:
            yield
        except Exception:
            self.failures += 1
            traceback.print_exc()
