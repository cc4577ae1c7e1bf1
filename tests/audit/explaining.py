"""`explain`, run in this process."""

import json

from typer.testing import CliRunner

from tests.support import write_events
from wem_refunds.cli.app import make_app


def invoke(*arguments):
    return CliRunner().invoke(make_app(["explain"]), ["explain", *map(str, arguments)], catch_exceptions=False)


def explained(tmp_path, arguments, *files):
    """Each of `files` is a list of events."""
    paths = [write_events(tmp_path / f"{number}.jsonl", events) for number, events in enumerate(files)]
    done = invoke(*arguments.split(), *paths)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout) if "--json" in arguments else done.stdout
