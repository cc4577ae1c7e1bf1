"""`explain`, run on lists of events."""

from tests.in_process import call
from tests.support import write_events


def explained(tmp_path, arguments, *files):
    paths = [write_events(tmp_path / f"{number}.jsonl", events) for number, events in enumerate(files)]
    done = call("explain", *arguments.split(), *paths)
    assert done.code == 0, done.stderr
    return done.json() if "--json" in arguments else done.stdout
