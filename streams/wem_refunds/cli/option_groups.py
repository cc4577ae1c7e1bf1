"""Lets a command take a group of related options as one dataclass parameter."""

import functools
import inspect
import math
from collections.abc import Callable, Iterator
from typing import Any

from wem_refunds.errors import RefundsError


class OptionGroup:
    """The base of a dataclass whose every field is an annotated option, or another group."""


def with_groups(command: Callable[..., None], config: object) -> Callable[..., None]:
    """The command as Typer should see it: with each group spread out into its options, and `--config`."""
    parameters = list(_options_of(command))
    parameters.append(inspect.Parameter("config", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=config))

    @functools.wraps(command)
    def spread(config: object, **given: Any) -> None:
        # Before 0.29, Typer takes "nan" to lie within any range.
        if not_numbers := [name for name, value in given.items() if isinstance(value, float) and math.isnan(value)]:
            raise RefundsError(f"--{not_numbers[0].replace('_', '-')} must be a number, not nan")
        command(**_arguments_of(command, given))

    keywords = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in parameters]
    spread.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread


def _is_group(annotation: Any) -> bool:
    return inspect.isclass(annotation) and issubclass(annotation, OptionGroup)


def _options_of(taker: Callable[..., object]) -> Iterator[inspect.Parameter]:
    for parameter in inspect.signature(taker).parameters.values():
        yield from _options_of(parameter.annotation) if _is_group(parameter.annotation) else [parameter]


def _arguments_of(taker: Callable[..., object], given: dict[str, Any]) -> dict[str, Any]:
    kinds = {name: parameter.annotation for name, parameter in inspect.signature(taker).parameters.items()}
    return {
        name: kind(**_arguments_of(kind, given)) if _is_group(kind) else given[name] for name, kind in kinds.items()
    }
