"""`--config FILE.toml`: defaults for any option. Flags and environment variables override them."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from wem_refunds.errors import RefundsError


def _load(context: typer.Context, path: Path | None, every_flag: Callable[[], set[str]]) -> None:
    if path is None:
        return
    from wem_refunds.feeds.io.toml_file import read_toml

    values = {name.replace("_", "-"): value for name, value in read_toml(path).items()}
    names = {
        flag[2:]: option.name or ""
        for option in context.command.params
        for flag in option.opts
        if flag.startswith("--")
    }
    # One file serves all commands, so a key may be another command's.
    if (others := values.keys() - names.keys()) and (unknown := sorted(others - every_flag())):
        raise RefundsError(f"{path}: {unknown[0]} is not an option. Keys are the names of flags, such as broker")
    if isinstance(properties := values.get("kafka-property"), dict):
        values["kafka-property"] = [f"{name}={value}" for name, value in _flattened(properties).items()]
    context.default_map = {names[flag]: value for flag, value in values.items() if flag in names}


def _flattened(table: dict[str, Any]) -> dict[str, Any]:
    """TOML reads an unquoted `client.id` as nested tables."""
    flat: dict[str, Any] = {}
    for name, value in table.items():
        inner = (
            _flattened(value)
            if isinstance(value, dict)
            else {"": str(value).lower() if isinstance(value, bool) else value}
        )
        flat |= {f"{name}.{rest}".rstrip("."): leaf for rest, leaf in inner.items()}
    return flat


def config_option(every_flag: Callable[[], set[str]]) -> object:
    def load(context: typer.Context, path: Path | None) -> None:
        _load(context, path, every_flag)

    option = typer.Option(
        envvar="WEM_REFUNDS_CONFIG",
        help="A file of defaults for these options, with the flags' names as keys.",
        metavar="FILE.toml",
        is_eager=True,
        callback=load,
    )
    return Annotated[Path | None, option]
