"""The `validate` command."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import typer

from wem_refunds.cli.console import COULD_NOT_DO_IT, INPUT_REJECTED, progress, say, say_json
from wem_refunds.cli.options import Files, Json, ReadingOptions
from wem_refunds.cli.summary import Summary, counted, incomplete_readings
from wem_refunds.engine.facts import Facts
from wem_refunds.engine.ledger import Ledger
from wem_refunds.engine.register import Register
from wem_refunds.engine.series import Collisions
from wem_refunds.errors import UnreadableFileError
from wem_refunds.feeds import inspection
from wem_refunds.feeds.decoder import Decoder
from wem_refunds.feeds.files import FileReader
from wem_refunds.feeds.rejection import Rejection
from wem_refunds.feeds.report import Report
from wem_refunds.warnings.finding import some_of

_BAD_ROWS_KEPT, _BAD_ROWS_SHOWN = 1_000, 20


def validate(files: Files, options: ReadingOptions, as_json: Json = False) -> None:
    validate_files(files, options, as_json)


@dataclass
class Findings:
    """`unregistered` is None where no file holds a register to check against."""

    file: str
    unreadable: str | None = None
    formats: list[str] = field(default_factory=list)
    events: int = 0
    markets: dict[str, inspection.Coverage] = field(default_factory=dict)
    collisions: Collisions = field(default_factory=Collisions)
    unregistered: list[str] | None = None
    rejected: int = 0
    bad_rows: list[Rejection] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def validate_files(files: Sequence[Path], options: ReadingOptions, as_json: bool) -> None:
    reader = FileReader(Decoder(options.limits()), options.file_options(), files)
    standing = Ledger()
    with progress() as show:
        if options.register:
            _read(options.register, reader, standing, show)
        read = [_read(path, reader, standing, show) for path in files]
        registers = {market: facts.register for market, facts in standing.facts().items() if facts.register.facilities}
        for findings, by_market in read:
            for market, facts in by_market.items():
                _inspect(findings, market, facts, registers.get(market))
    results = [findings for findings, _ in read]
    if as_json:
        say_json({"files": results})
    else:
        for findings in results:
            _show(findings)
    unreadable, rejected = any(f.unreadable for f in results), any(f.rejected for f in results)
    raise typer.Exit(COULD_NOT_DO_IT if unreadable else INPUT_REJECTED if rejected else 0)


def _read(
    path: Path, reader: FileReader, standing: Ledger, show: Callable[[str], None]
) -> tuple[Findings, dict[str, Facts]]:
    report, ledger, summary = Report(str(path)), Ledger(), Summary(most_kept=_BAD_ROWS_KEPT)
    try:
        for decoded in reader.read(path, report):
            summary.count(decoded)
            show(f"Reading {path.name}: {summary.accepted:,} events so far")
            for batch in decoded.batches:
                ledger.add(batch)
                standing.add(batch.only("facility"))
    except UnreadableFileError as error:
        return Findings(str(path), error.reason if error.source == str(path) else str(error), report.formats), {}
    facts = ledger.facts()
    findings = Findings(str(path), None, report.formats, summary.accepted, collisions=ledger.collisions)
    findings.rejected, findings.bad_rows, findings.warnings = summary.rejected, summary.first_rejections, report.notes
    return findings, facts


def _inspect(findings: Findings, market: str, facts: Facts, register: Register | None) -> None:
    findings.markets[market] = coverage = inspection.coverage(facts)
    if register:
        unknown = set(coverage.facilities) - set(register.facilities)
        findings.unregistered = sorted({*(findings.unregistered or ()), *unknown})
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
    lines.append(f"Bad rows: {findings.rejected:,}")
    lines += [f"  {row.source}: {row.reason}" for row in findings.bad_rows[:_BAD_ROWS_SHOWN]]
    if findings.rejected > _BAD_ROWS_SHOWN:
        lines.append(f"  and {findings.rejected - _BAD_ROWS_SHOWN:,} more; --json lists up to {_BAD_ROWS_KEPT:,}")
    lines += [f"Warning: {warning}" for warning in findings.warnings]
    say("".join(f"  {line}\n" for line in lines))
