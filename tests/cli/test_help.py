"""`--help` and `--version`."""

import re
from importlib.metadata import version

import pytest
from typer.testing import CliRunner

from wem_refunds.cli.app import make_app
from wem_refunds.cli.commands import GROUPS, SUMMARIES


def printed(*arguments):
    done = CliRunner().invoke(make_app(arguments), arguments, env={"COLUMNS": "200"})
    assert done.exit_code == 0, done.output
    return re.sub(r"\x1b\[[\d;]*m", "", done.output)


def test_the_version_is_the_packages():
    assert printed("--version") == f"wem-refunds {version('wem-refunds')}\n"


@pytest.mark.parametrize("command", [(), *((name,) for name in SUMMARIES)], ids=str)
def test_help_names_no_python_type(command):
    text = printed(*command, "--help")
    assert "--help" in text
    assert re.findall(r"<[^<>\n=]+>|list\[|\b(?:bool|str|int|float|Path)\b|%Y|\{\w|\.\.\.[\]}]\.\.\.", text) == []


def test_help_says_what_each_option_takes():
    text = " ".join(printed("replay", "--help").split())
    for shown in ("[OPTIONS] FILE...", "--format csv|parquet|xlsx", "--register PATH", "--month-first Read"):
        assert shown in text


def test_commands_are_listed_under_their_headings():
    listed = re.findall(r"^╭─ (.+?) ─|^│ ([a-z][a-z-]+) ", printed("--help"), re.MULTILINE)
    expected = [name for heading, commands in GROUPS.items() for name in (heading, *commands)]
    assert [heading or command for heading, command in listed] == ["Options", *expected]
