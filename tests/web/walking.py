"""Calls every route of the OpenAPI document with each participant's token, and searches the answers for leaks."""

import io
import json
import re
import zipfile
from itertools import product
from urllib.parse import urlencode

import openpyxl
import pypdf

from tests.web import rivals
from tests.web.serving import fetch

WEM, NOBODY = "/api/markets/WEM", "NOBODY"
FACILITIES = sorted({code for own in rivals.FACILITIES.values() for code in own})
# A parameter that is not here fails the walk. One that is optional is also left out.
VALUES = {
    "code": [*rivals.PARTICIPANTS, *FACILITIES, NOBODY],
    "facility": [*FACILITIES, NOBODY],
    "participant": [*rivals.PARTICIPANTS, NOBODY],
    "when": [rivals.BEFORE, rivals.AFTER, "2022-11", "2022-12"],
    "at": [rivals.BEFORE, rivals.AFTER],
    "month": ["2022-11", "2022-12"],
    # An adjustment has all that a first invoice has, and its corrections too.
    "run": [2],
    **{name: [] for name in ("from", "to", "limit", "after", "days", "hours", "mw", "kind")},
}
_IF_REQUIRED = {"from": "2022-11", "to": "2022-12", "hours": 0.5}
_NAMING = ("code", "facility", "participant")
# The seconds in a timestamp must not be taken for a figure.
_NUMBER = re.compile(r"(?<![\w.])(?<!\d:)\d+(?:,\d{3})*\.\d+")


def questions(spec, values):
    """Each route with each of its queries. Queries about one run are adjacent, since a server caches only one run."""
    asked = []
    for path, described in spec["paths"].items():
        assert described.keys() <= {"get", "parameters"}, f"the walk does not know how to ask {path}"
        choices = {
            own["name"]: values[own["name"]] or [_IF_REQUIRED[own["name"]]]
            if own["required"]
            else [None, *values[own["name"]]]
            for own in described["get"]["parameters"]
        }
        for chosen in product(*choices.values()):
            query = {name: value for name, value in zip(choices, chosen, strict=True) if value}
            if not {"facility", "participant"} <= query.keys():
                asked.append((path, query))
    return sorted(asked, key=lambda own: own[1].get("run", 0))


def address(path, query):
    return f"{path.format(market='WEM')}?{urlencode(query)}"


def text_of(reply):
    """All the text that a reader could find in a reply. A kind of download that is not known here fails."""
    kind = reply.headers["Content-Type"].partition(";")[0]
    if kind == "application/pdf":
        pdf = pypdf.PdfReader(io.BytesIO(reply.body))
        assert not pdf.attachments
        parts = [str(pdf.metadata), str(pdf.outline), *(page.extract_text() for page in pdf.pages)]
    elif kind.endswith("spreadsheetml.sheet"):
        with zipfile.ZipFile(io.BytesIO(reply.body)) as archive:
            parts = [archive.read(name).decode("utf-8", "replace") for name in archive.namelist()]
        sheets = openpyxl.load_workbook(io.BytesIO(reply.body), data_only=True)
        parts += [str(value) for sheet in sheets for row in sheet.values for value in row if value is not None]
    else:
        assert kind in ("application/json", "text/csv", "text/html", "text/plain"), kind
        # In CSV a comma is not within a number.
        parts = [reply.body.decode().replace(",", " ") if kind == "text/csv" else reply.body.decode()]
    return "\n".join([reply.headers.get("Content-Disposition", ""), *parts])


class Secrets:
    """What a participant must not find: the others' codes, their input, and the amounts in their rows."""

    def __init__(self, participant, rows=(), totals=()):
        others = set(rivals.PARTICIPANTS) - {participant}
        self.codes = {*others, *FACILITIES, "UNLISTED_1"} - set(rivals.FACILITIES[participant])
        self.inputs = {figure for code in others for figure in rivals.FIGURES[code]}
        known = _amounts([*totals, *(row for row in rows if row["participant"] == participant)])
        self.amounts = _amounts(row for row in rows if row["participant"] != participant) - known

    def found_in(self, text):
        numbers, upper = {float(own.replace(",", "")) for own in _NUMBER.findall(text)}, text.upper()
        in_cents = {round(number, 2) for number in numbers}
        return [*(code for code in self.codes if code in upper), *numbers & self.inputs, *in_cents & self.amounts]


def _amounts(rows):
    """Small figures are left out, since they could match by chance."""
    values = (str(value).lstrip("-") for row in rows for value in row.values())
    return {round(float(value), 2) for value in values if _NUMBER.fullmatch(value) and float(value) > 1_000}


def walk(port, tokens, values=VALUES):
    """`tokens` are by participant, with the operator's under None."""

    def rows(name, token=tokens[None]):
        return json.loads(fetch(port, f"{WEM}/{name}", token).body)["rows"]

    spec = json.loads(fetch(port, "/api/openapi.json", tokens[None]).body)
    by_table = {name: rows(name) for name in ("factors", "shortfalls", "statements", "days", "runs", "unbilled")}
    everyones, totals = [row for own in by_table.values() for row in own], rows("intervals") + rows("months")
    secrets = {code: Secrets(code, everyones, totals) for code in tokens if code}
    for code, (name, whole) in product(secrets, by_table.items()):
        own = [row | {"note": None, "forced": None} for row in whole if row["participant"] == code]
        assert [row | {"note": None, "forced": None} for row in rows(name, tokens[code])] == own, (code, name)

    for code in secrets:
        assert rows("alerts", tokens[code]) == [row for row in rows("alerts") if row["participant"] in (None, code)]

    replies, answered, revealing = {}, {code: set() for code in tokens}, set()
    for (path, query), (code, token) in product(questions(spec, values), tokens.items()):
        if code is None and path in revealing:
            continue
        replies[code, address(path, query)] = reply = fetch(port, address(path, query), token)
        assert reply.status in (200, 400, 403, 404), (code, path, query, reply.body)
        answered[code] |= {path} if reply.status == 200 else set()
        if code:
            assert secrets[code].found_in(text_of(reply)) == [], (code, path, query, text_of(reply)[:3_000])
        elif reply.status == 200 and any(own.found_in(text_of(reply)) for own in secrets.values()):
            revealing.add(path)

    for (path, query), code in product(questions(spec, values), secrets):
        for name in (name for name in _NAMING if query.get(name) in secrets[code].codes):
            theirs, nobodys = (replies[code, address(path, own)] for own in (query, query | {name: NOBODY}))
            assert (theirs.status, theirs.body) == (nobodys.status, nobodys.body), (code, path, query)

    # Every route gave a real answer, and in the operator's answers the search finds what it looks for.
    assert answered[None] == spec["paths"].keys()
    assert spec["paths"].keys() - answered["KARRI"] == spec["paths"].keys() - answered["JARRAH"] == {"/api/rejected"}
    public = {path.rpartition("/")[2] for path in spec["paths"].keys() - revealing}
    assert public == {"openapi.json", "markets", "approximation", "forecasts", "forecasts.csv", "forecast-record"}
    assert all(own.amounts and own.inputs for own in secrets.values())
    return replies
