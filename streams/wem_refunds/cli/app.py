"""Builds the Typer app from the list of commands in `commands`."""

from collections.abc import Collection
from typing import Annotated, Any

import typer

from wem_refunds.cli.commands import GROUPS, SUMMARIES, load_command
from wem_refunds.cli.config_file import config_option
from wem_refunds.cli.help import PlainCommand, PlainGroup
from wem_refunds.cli.option_groups import with_groups


def make_app(wanted: Collection[str] = SUMMARIES) -> typer.Typer:
    """Only the `wanted` commands are imported. The others appear in `--help`, but cannot run."""
    app = typer.Typer(
        help="Capacity refunds for Western Australia's electricity market. "
        "Exits 0 on success, 1 if input was rejected or tables differ, and 2 if the job could not be done.",
        cls=PlainGroup,
        callback=_global_options,
        no_args_is_help=True,
        add_completion=False,
        # Typer's own tracebacks can show local variables, which may hold secrets.
        pretty_exceptions_enable=False,
    )
    config = config_option(_every_flag)
    headings = {name: heading for heading, commands in GROUPS.items() for name in commands}
    for name, summary in SUMMARIES.items():
        command = with_groups(load_command(name), config) if name in wanted else lambda: None
        app.command(name, cls=PlainCommand, help=summary, rich_help_panel=headings[name])(command)
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"wem-refunds {version('wem-refunds')}")
        raise typer.Exit


def _global_options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Options that come before any command."""


def _every_flag() -> set[str]:
    root: Any = typer.main.get_command(make_app())
    flags = (flag for command in root.commands.values() for option in command.params for flag in option.opts)
    return {flag[2:] for flag in flags if flag.startswith("--")}
