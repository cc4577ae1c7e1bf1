"""Options that travel together, as dataclasses that a command takes as one parameter."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

from wem_refunds.errors import RefundsError


class OptionGroup:
    """A dataclass of this kind has one annotated field for each of its options."""


def with_groups(command: Callable[..., None], config: object) -> Callable[..., None]:
    """The command as Typer should see it: with each group spread out into its options, and `--config`."""
    parameters: list[inspect.Parameter] = []
    groups: dict[str, Any] = {}
    for name, parameter in inspect.signature(command).parameters.items():
        group = parameter.annotation
        if inspect.isclass(group) and issubclass(group, OptionGroup) and dataclasses.is_dataclass(group):
            groups[name] = group
            parameters += inspect.signature(group).parameters.values()
        else:
            parameters.append(parameter)

    parameters.append(inspect.Parameter("config", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=config))

    @functools.wraps(command)
    def spread(config: object, **given: Any) -> None:
        # Before 0.29, Typer takes "nan" to lie within any range.
        if not_numbers := [name for name, own in given.items() if isinstance(own, float) and math.isnan(own)]:
            raise RefundsError(f"--{not_numbers[0].replace('_', '-')} must be a number, not nan")
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in dataclasses.fields(group)})
        command(**given)

    keywords = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in parameters]
    spread.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread
