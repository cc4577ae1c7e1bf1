"""A table of text cells, saved in each of the ways that spreadsheets and people save one."""

import csv
import gzip
import io
import re
import zipfile
from datetime import datetime

import openpyxl

_NUMBER = re.compile(r"-?\d+(\.\d+)?")
_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)( \d\d:\d\d(:\d\d)?)?")


def rows_of(text):
    return list(csv.reader(io.StringIO(text)))


def as_text(rows, delimiter=",", end="\n", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=end, **options).writerows(rows)
    return text.getvalue()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return packed.getvalue()


def workbook(*sheets):
    """With real dates and numbers."""

    def typed(cell):
        if date := _DATE.fullmatch(cell):
            return datetime.fromisoformat(cell) if date[4] else datetime.fromisoformat(cell).date()
        return float(cell) if _NUMBER.fullmatch(cell) else cell or None

    book, saved = openpyxl.Workbook(write_only=True), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(list(map(typed, row)))
    book.save(saved)
    return saved.getvalue()


def _numbers(rows, thousands, mark):
    """Years and interval numbers have no decimals, and are left alone."""

    def spelt(cell):
        if "." not in cell or not _NUMBER.fullmatch(cell):
            return cell
        return f"{float(cell):,.{len(cell.partition('.')[2])}f}".translate({ord(","): thousands, ord("."): mark})

    return [list(map(spelt, row)) for row in rows]


def _dates(rows, pattern):
    return [[date.expand(pattern) if (date := _DATE.fullmatch(cell)) else cell for cell in row] for row in rows]


def _with_notes(rows):
    return [["Note", *rows[0]], *(['Café, 5" \u2013 a;b', *row] for row in rows[1:])]


FORMS = {
    "a byte-order mark": lambda rows: as_text(rows).encode("utf-8-sig"),
    "UTF-16": lambda rows: as_text(rows, "\t", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": lambda rows: as_text(rows).encode("utf-16-be"),
    "Windows-1252": lambda rows: as_text(_with_notes(rows)).encode("cp1252"),
    "semicolons": lambda rows: as_text(rows, ";"),
    "tabs": lambda rows: as_text(rows, "\t"),
    "every cell quoted": lambda rows: as_text(rows, quoting=csv.QUOTE_ALL),
    "decimal commas": lambda rows: as_text(_numbers(rows, "", ","), ";"),
    "quoted decimal commas": lambda rows: as_text(_numbers(rows, "", ",")),
    "commas for thousands": lambda rows: as_text(_numbers(rows, ",", ".")),
    "points for thousands": lambda rows: as_text(_numbers(rows, ".", ","), ";"),
    "spaces for thousands": lambda rows: as_text(_numbers(rows, "\u202f", ","), ";"),
    "lower case": lambda rows: as_text(rows).lower(),
    "upper case": lambda rows: as_text(rows).upper(),
    "spaces around cells": lambda rows: as_text([[f" {cell}\xa0" for cell in row] for row in rows]),
    "other spacing in the header": lambda rows: as_text([[re.sub("[ _]", "  ", cell) for cell in rows[0]], *rows[1:]]),
    "reordered columns": lambda rows: as_text([row[::-1] for row in rows]),
    "extra columns": lambda rows: as_text([[*row, ""] for row in _with_notes(rows)]),
    "title rows": lambda rows: as_text([["Monthly extract"], ["Facility", "all"], [], *rows]),
    "empty rows": lambda rows: as_text([line for row in rows for line in (row, [], [""] * len(row))]),
    "CRLF": lambda rows: as_text(rows, end="\r\n"),
    "CR": lambda rows: as_text(rows, end="\r"),
    "no last line end": lambda rows: as_text(rows).rstrip("\n"),
    "day first": lambda rows: as_text(_dates(rows, r"\3/\2/\1\4")),
    "month first": lambda rows: as_text(_dates(rows, r"\2/\3/\1\4")),
    "xlsx": workbook,
    "xlsx with a cover sheet": lambda rows: workbook([["Prepared for the board"]], rows),
    "gzip": lambda rows: gzip.compress(as_text(rows).encode(), mtime=0),
    "zip": lambda rows: zipped({"__MACOSX/._a": b"\0\5", "data/a": as_text(rows), "readme": "See the data."}),
}
