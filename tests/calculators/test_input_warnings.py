"""A calculator says when an input has no effect, or is missing."""

import shutil
from pathlib import Path

import pytest

from tests.calculators.test_commands import COMMANDS, EXAMPLES
from tests.calculators.test_security import DSP, FIRST, assess, by_interval
from tests.feeds.saving import rows_of, workbook
from tests.in_process import call
from wem_refunds.errors import RefundsError
from wem_refunds.rules.time import stamp

THREE_POINT = "--curve three-point --surplus 0.05"


@pytest.fixture(autouse=True)
def in_a_copy_of_the_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(EXAMPLES, tmp_path / "examples"))


def edit(file, old, new):
    text = Path(file).read_text()
    assert old in text
    Path(file).write_text(text.replace(old, new, 1))


def warnings_of(*arguments):
    """Warnings never change the result or, without `--strict`, the exit code."""
    lenient, strict = call(*arguments), call(*arguments, "--strict")
    assert (lenient.code, strict.code, strict.stdout) == (0, int(bool(lenient.stderr)), lenient.stdout), lenient.stderr
    return lenient.stderr


@pytest.mark.parametrize("command", COMMANDS)
def test_the_examples_have_no_warning(command):
    assert not warnings_of(command, *COMMANDS[command])


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--auction-price 90000 --curve flat", "--curve has no effect beside --auction-price"),
        ("--auction-price 90000 --slope 2", "--slope has no effect beside --auction-price"),
        ("--curve flat --surplus 0.1 --offset 0.02", "--offset has no effect on a flat curve"),
        ("--curve steep --surplus 0.1 --credits 5000", "--credits has no effect without --requirement"),
        ("--curve steep --surplus 0.1 --requirement 5000", "--requirement has no effect without --credits"),
        ("--curve steep --surplus 0.1 --blend-from flat --year 3", "--blend-from has no effect from year 3"),
        (f"{THREE_POINT} --year 2", "--year has no effect"),
        (f"{THREE_POINT} --facility existing --year 11 --cpi 1.2", "--cpi has no effect"),
        (f"{THREE_POINT} --facility existing --year 2", "the band is not indexed to year 2"),
        (f"{THREE_POINT} --facility new --year 6 --locked-price 1000", "--locked-price has no effect after year 5"),
        (f"{THREE_POINT} --capacity-year 2022", "--capacity-year has no effect without --publish"),
        (f"{THREE_POINT} --market TRIAL", "--market has no effect without --publish"),
    ],
)
def test_price_names_an_option_that_it_did_not_use(options, said):
    (line,) = warnings_of("price", "--benchmark", 150_000, *options.split()).splitlines()
    assert said in line


@pytest.mark.parametrize(
    "options",
    ["--facility existing --year 10 --cpi 1", "--facility new --year 5 --locked-price 1", "--blend-from flat --year 2"],
)
def test_price_is_quiet_up_to_the_last_year_in_which_an_option_counts(options):
    assert not warnings_of("price", "--benchmark", 150_000, *THREE_POINT.split(), *options.split())


@pytest.mark.parametrize(
    ("command", "file", "old", "new", "said"),
    [
        ("benchmark-price", "benchmark.toml", "land_cost", "connection_escalation_years = 2\nland_cost", "_years has"),
        ("vcr", "vcr.toml", "weight = 0.08", "weight = 0.084", "[total-differs] the segments' weights add up to 1.004"),
        ("vcr", "vcr.toml", "shoulder = [0, 0, 1, 0]", "", "for shoulder, which outages does not list"),
        ("security", "security.toml", "reason =", "upgraded_mw = 5\nreason =", "upgraded_mw has no effect"),
        ("security", "security.toml", "reason =", "required_level_mw = 5\nreason =", "required_level_mw has no effect"),
        ("security", "security.toml", '"scheduled"', '"dsp"\nrelevant_demand_mw = 600', "--temperatures has no effect"),
        ("security", "security.toml", "= 2022", "= 2021", "after the Capacity Year were not assessed, in 3 intervals"),
        ("security", "temperatures.csv", ",28", ",10", "no temperature within the curve for 1 reading"),
        ("spinning-reserve", "spinning-reserve.csv", "T22:00", "T23:00", "the table skips 2 intervals"),
    ],
)
def test_an_input_that_was_not_used_is_named(command, file, old, new, said):
    edit(file, old, new)
    assert said in warnings_of(command, *COMMANDS[command])


@pytest.mark.parametrize(
    ("heading", "cells", "said"),
    [
        ("reserves_mw", (250, 250), "[ignored-column] these columns are not inputs, and were ignored: reserves_mw"),
        ("reserve_mw", (210, ""), "[blank-value] reserve_mw is blank in 1 interval"),
        ("reserve_mw", (210, 250), "[ignored-column] reserve_mw was used in 1 interval where"),
    ],
)
def test_spinning_reserve_says_which_reserve_it_took(heading, cells, said):
    Path("t.csv").write_text(
        f"interval,balancing_price,{heading},largest_unit_mw,ramp_mw,load_following_up_mw,contracted_mw\n"
        "2016-02-20T21:30,50,{},300,100,70,30\n2016-02-20T22:00,50,{},300,100,70,30\n".format(*cells)
    )
    (line,) = warnings_of("spinning-reserve", "spinning-reserve.toml", "t.csv").splitlines()
    assert said in line


def test_a_sheet_that_was_not_read_and_a_period_with_no_intervals_are_named():
    header, *_, off_peak = rows_of(Path("spinning-reserve.csv").read_text())
    Path("t.xlsx").write_bytes(workbook([["Notes"]], [header, off_peak]))
    said = warnings_of("spinning-reserve", "spinning-reserve.toml", "t.xlsx")
    assert ("[ignored-file]" in said, "] peak has no effect" in said) == (True, True)


def test_security_that_is_drawn_on_a_few_readings_says_so():
    edit("security.toml", "year_ended = false", "year_ended = true")
    edit("security.toml", "RETAIL_1 = 2400, RETAIL_2 = 1200", "RETAIL_1 = 0")
    edit("security-metering.csv", ",256", ",0")
    edit("security-metering.csv", ",250", ",0")
    said = warnings_of("security", *COMMANDS["security"])
    assert ("the year has no reading in 17,517 intervals" in said, "ircr_mw has no effect" in said) == (True, True)


def test_security_is_not_drawn_for_want_of_an_excluded_loads_readings():
    loads = {"L": by_interval([25, None, None])}
    assert assess([40, 40, 40], loads=loads, excluded_loads={"L": 20}, year_ended=True, **DSP).outcome.startswith(
        "undec"
    )


def test_an_exclusion_that_is_backwards_or_given_twice_is_refused():
    with pytest.raises(RefundsError, match="first interval before the last"):
        assess(excluded_intervals=[(stamp(FIRST + 1), stamp(FIRST))], **DSP)
    edit("security.toml", '"scheduled"', '"dsp"\nrelevant_demand_mw = 600\nexcluded_loads = { l_1 = 1, L_1 = 2 }')
    assert "names a load twice" in call("security", "security.toml").stderr
