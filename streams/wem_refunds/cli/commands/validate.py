"""The `validate` command."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

import typer

from wem_refunds.cli.console import COULD_NOT_DO_IT, progress, say, say_json
from wem_refunds.cli.options import Files, Json, ReadingOptions
from wem_refunds.cli.summary import Summary, counted, incomplete_readings
from wem_refunds.cli.warning_output import Strict, add_to_first, exit_for, show_by_market
from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding, grouped, some_of
from wem_refunds.engine.fact_store import FactStore
from wem_refunds.engine.market_warnings import OF_METERS, findings_in_part, future_readings
from wem_refunds.engine.recorded_rules import rules_notes
from wem_refunds.engine.rows import warning_rows
from wem_refunds.engine.store.batch import Batch
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.store.register import Register
from wem_refunds.engine.store.series import Collisions
from wem_refunds.errors import UnreadableFileError
from wem_refunds.feeds import inspection
from wem_refunds.feeds.decoding.decoder import Decoder
from wem_refunds.feeds.files import FileReader
from wem_refunds.feeds.io.folders import files_in
from wem_refunds.feeds.rejection import Rejection
from wem_refunds.feeds.report import Report

_BAD_ROWS_KEPT, _BAD_ROWS_SHOWN = 1_000, 20


@dataclass
class Findings:
    """What `validate` found in one file. `unregistered` is None if no file holds a register to check against."""

    file: str
    unreadable: str | None = None
    formats: list[str] = field(default_factory=list)
    events: int = 0
    readings: int = 0
    markets: dict[str, inspection.Coverage] = field(default_factory=dict)
    collisions: Collisions = field(default_factory=Collisions)
    unregistered: list[str] | None = None
    rejected: int = 0
    bad_rows: list[Rejection] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    rules: list[str] = field(default_factory=list)


def validate(files: Files, options: ReadingOptions, as_json: Json = False, strict: Strict = False) -> None:
    of_folders = Report("")
    files = files_in(files, of_folders)
    reader = FileReader(Decoder(options.limits()), options.file_options(), files)
    together = FactStore()
    with progress() as show:
        if options.register:
            _read(options.register, reader, together, show)
        read = [_read(path, reader, together, show) for path in files]
        whole = together.facts()
        for findings, by_market in read:
            for market, facts in by_market.items():
                _inspect(findings, market, facts, whole[market])
        warnings = {market: _across_files(facts) for market, facts in whole.items()}
        add_to_first(warnings, of_folders.findings)
    results = [findings for findings, _ in read]
    if as_json:
        rows = (warning_rows(market, grouped(found)).to_dicts() for market, found in sorted(warnings.items()))
        say_json({"files": results, "warnings": list(chain.from_iterable(rows))})
    else:
        for findings in results:
            _show(findings)
    warned = show_by_market(warnings) or any(findings.warnings for findings in results)
    unreadable, rejected = any(f.unreadable for f in results), any(f.rejected for f in results)
    raise typer.Exit(COULD_NOT_DO_IT) if unreadable else exit_for(rejected, strict, warned)


def _across_files(facts: Facts) -> list[Finding]:
    """Warnings about the files taken together. Oversized readings are left out: each file's report has them."""
    found = [*findings_in_part(facts, OF_METERS), *future_readings(facts, time.time())]
    return [finding for finding in found if (finding.code, finding.subject) != (Code.OVERSIZED, "metering")]


def _read(
    path: Path, reader: FileReader, together: FactStore, show: Callable[[str], None]
) -> tuple[Findings, dict[str, Facts]]:
    report, store, summary = Report(str(path)), FactStore(), Summary(most_kept=_BAD_ROWS_KEPT)
    try:
        for decoded in reader.read(path, report):
            summary.count(decoded)
            show(f"Reading {path.name}: {summary.accepted:,} events so far")
            for batch in decoded.batches:
                store.add(batch)
                together.add(batch)
    except UnreadableFileError as error:
        return Findings(str(path), error.reason if error.source == str(path) else str(error), report.formats), {}
    facts = store.facts()
    findings = Findings(str(path), None, report.formats, summary.accepted, collisions=store.collisions)
    findings.rejected, findings.bad_rows, findings.warnings = summary.rejected, summary.first_rejections, report.notes
    return findings, facts


def _inspect(findings: Findings, market: str, facts: Facts, whole: Facts) -> None:
    if facts.documents["meter_day"].days:
        # The map of NMIs may have come with an earlier file.
        by_day = whole.documents["meter"].days.values()
        facts = facts.merged([Batch(market, documents=[meter for meters in by_day for meter in meters.values()])])
    register = whole.register if whole.register.facilities else None
    findings.readings += sum(readings.shape[1] for readings in facts.readings_by_day())
    findings.markets[market] = coverage = inspection.coverage(facts)
    if register:
        unknown = set(coverage.facilities) - set(register.facilities)
        findings.unregistered = sorted({*(findings.unregistered or ()), *unknown})
    findings.rules += rules_notes({market: facts})
    findings.warnings += inspection.oversized_readings(facts, register or Register([]))
    findings.warnings += inspection.stray_dates(facts)
    findings.warnings += incomplete_readings(facts)


def _show(findings: Findings) -> None:
    if findings.unreadable:
        say(f"{findings.file}: cannot be read: {findings.unreadable}\n")
        return
    say(f"{findings.file}: {', '.join(findings.formats)}")
    collisions = findings.collisions
    lines = [
        f"Events: {findings.events:,} ({collisions.duplicates:,} duplicates, {collisions.conflicts:,} conflicts, "
        f"{collisions.superseded:,} superseded)"
    ]
    lines += [f"Readings: {findings.readings:,}"] * bool(findings.readings)
    for market, coverage in findings.markets.items():
        label = f" in {market}" if len(findings.markets) > 1 else ""
        if coverage.first:
            lines.append(f"Period{label}: {coverage.first} to {coverage.last}")
        if coverage.facilities:
            lines.append(f"Facilities{label}: {counted(coverage.facilities)}")
        gaps = [f"{code} {count:,}" for code, count in coverage.gaps.items()]
        where = f", from {coverage.first_gap} ({some_of(gaps)})" if gaps else ""
        if coverage.first:
            readings = f"{sum(coverage.gaps.values()):,} readings{where}"
            lines.append(f"Gaps{label}: {readings}; {coverage.forecast_gaps:,} forecasts")
    if any(coverage.facilities for coverage in findings.markets.values()):
        unknown = findings.unregistered
        lines.append(f"Unregistered: {'not checked, for want of a register' if unknown is None else counted(unknown)}")
    lines += findings.rules
    lines.append(f"Bad rows: {findings.rejected:,}")
    lines += [f"  {row.source}: {row.reason}" for row in findings.bad_rows[:_BAD_ROWS_SHOWN]]
    if findings.rejected > _BAD_ROWS_SHOWN:
        lines.append(f"  and {findings.rejected - _BAD_ROWS_SHOWN:,} more; --json lists up to {_BAD_ROWS_KEPT:,}")
    lines += [f"Warning: {warning}" for warning in findings.warnings]
    say("".join(f"  {line}\n" for line in lines))
