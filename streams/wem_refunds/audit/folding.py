"""A tree made short enough to read: like causes folded into one line, or deep steps left out."""

import re
from collections import defaultdict
from collections.abc import Sequence
from math import fsum

from msgspec.structs import replace

from wem_refunds.audit.tree import Step, amount_text, number
from wem_refunds.data_warnings.finding import counted, some_of
from wem_refunds.rules.time import parse_interval

FEWEST_FOLDED = 4
_TIME = re.compile(r"\d{4}-\d\d-\d\d(?:T\d\d:\d\d:\d\d\+08:00)?")
_DATED = re.compile(rf"(.+?)(?: at| from)? {_TIME.pattern}(?: to {_TIME.pattern})?")
_NOTHING = "adds nothing"


def folded(step: Step) -> Step:
    """Each run of like steps becomes one, in the place of its first."""
    runs: dict[object, list[Step]] = defaultdict(list)
    for place, child in enumerate(step.steps):
        runs[_likeness(child) or place].append(child)
    steps = []
    for place, child in enumerate(step.steps):
        run = runs[_likeness(child) or place]
        if len(run) < FEWEST_FOLDED:
            steps.append(folded(child))
        elif child is run[0]:
            steps.append(_dated_run(run) if _DATED.fullmatch(child.name) else _idle_facilities(run))
    return replace(step, steps=steps)


def pruned(step: Step, depth: int) -> Step:
    """Only `depth` levels below this step. Those at the edge count the steps that they hide."""
    if depth > 0:
        return replace(step, steps=[pruned(child, depth - 1) for child in step.steps])
    return replace(step, steps=[], hidden_steps=sum(1 + own.hidden_steps for own in step.walk()) - 1)


def _likeness(step: Step) -> tuple[str, str] | None:
    """Facts, unknown amounts and missing readings are never folded: each has something of its own to say."""
    if step.fact or not isinstance(step.value, float) or "no reading" in step.formula:
        return None
    if (dated := _DATED.fullmatch(step.name)) and (
        step.unit == "$" or dated[1].endswith(("outage", "deficit", "obligation"))
    ):
        return dated[1], step.unit
    is_code = step.name == step.name.upper()
    return (_NOTHING, step.unit) if is_code and step.value == 0 else None


def _dated_run(run: Sequence[Step]) -> Step:
    periods = [_TIME.findall(step.name)[-2:] for step in run]
    noun, largest = _DATED.sub(r"\1", run[0].name), max(run, key=lambda step: step.value)
    name = f"{counted(len(run), noun)} from {min(own[0] for own in periods)} to {max(own[-1] for own in periods)}"
    notes = [f"the largest is {amount_text(largest)} ({periods[run.index(largest)][0]})"]
    if warned := sum(any(own.name == "warning" for own in step.walk()) for step in run):
        notes.append(f"{warned:,} with a warning")
    if largest.unit == "$":
        total, unit = fsum(step.value for step in run), "$"
    else:
        lengths = [parse_interval(own[-1]) - parse_interval(own[0]) + 1 for own in periods]
        total, unit = fsum(step.value * length for step, length in zip(run, lengths, strict=True)), "MW-intervals"
        notes.insert(0, f"in {counted(sum(lengths), 'interval')}")
    return Step(name, number(total), unit, largest.clause, "; ".join(notes), marks=largest.marks)


def _idle_facilities(run: Sequence[Step]) -> Step:
    return Step(f"{len(run):,} facilities that add 0", 0.0, run[0].unit, formula=some_of([own.name for own in run], 3))
