"""Reading files, against the least that a program needs to parse them."""

import re
import shutil
import sys

from benchmarks import outage_file, todays_files
from benchmarks.figures import at_most
from benchmarks.processes import measured, timed
from tests.support import COMMAND

_JSON = "import json, sys\nfor line in open(sys.argv[1]): json.loads(line)"
_CSV = "import csv, sys\nfor row in csv.DictReader(open(sys.argv[1], newline='')): pass"
_POLARS = "import pathlib, polars, sys\nfor path in pathlib.Path(sys.argv[1]).iterdir(): polars.read_csv(path)"


def replay(bench):
    figure = bench.table.figure("Time of `replay` against bare `json.loads`", "s", at_most(1))
    for _ in range(bench.runs):
        figure.add_ratio(bench.replay_seconds(), timed([sys.executable, "-c", _JSON, bench.events_file()]))


def today(bench):
    table, folder, figures = bench.table, bench.folder / "today", {}
    for name in ("replay", "publish"):
        title = f"Time of `{name}` on a year of five-minute files for 150 facilities, against Polars' reading them"
        figures[name] = table.figure(title, "s", at_most(4))
        figures[name, "memory"] = table.figure(f"Peak resident memory of that `{name}`", "MB", at_most(1000, " MB"))
    readings = todays_files.write(folder, bench.days(1))

    def add(name, *arguments):
        polars = timed([sys.executable, "-c", _POLARS, folder])
        run = measured([*COMMAND, name, folder, *arguments])
        counted = re.search(r"Events (?:read|sent)[^:]*: ([\d,]+)", run.output)
        assert counted, run.output
        assert int(counted[1].replace(",", "")) > readings, run.output
        figures[name].add_ratio(run.seconds, polars, f"for {readings:,} readings")
        figures[name, "memory"].add(run.memory.resident, f"{run.memory.own:,.0f} MB of its own")

    for _ in range(bench.runs):
        with table.apart():
            add("replay", "--rules", "reformed-2023", "--out", bench.folder / "todays-tables")
    for _ in range(bench.runs):
        with table.apart(), bench.backlog() as empty:
            add("publish", "--broker", bench.broker, "--prefix", empty.connection.prefix)
    shutil.rmtree(folder)


def outages(bench):
    figure = bench.table.figure("Time of `replay` on a 30 MB outage file, against bare `csv.DictReader`", "s")
    count = outage_file.write(path := bench.folder / "GeneratorOutages.csv", bench.scaled(30_000_000))
    for _ in range(bench.runs):
        ours = timed([*COMMAND, "replay", path, "--out", bench.folder / "outages"])
        figure.add_ratio(ours, timed([sys.executable, "-c", _CSV, path]), f"for {count:,} rows")


def scaling(bench):
    for title, size in (("days", (10, 70)), ("facilities", (1, 700))):
        figure = bench.table.figure(f"Time of `replay` with 10x the {title}", "s", at_most(11))
        for _ in range(bench.runs):
            figure.add_ratio(bench.replay_seconds(*size), bench.replay_seconds())
        bench.events_file(*size).unlink()
