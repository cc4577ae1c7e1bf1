"""The `token` command."""

import re
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated

from msgspec.structs import replace
from typer import Option

from wem_refunds.cli.console import complain, printable, say, say_json, say_table
from wem_refunds.cli.options import Json
from wem_refunds.errors import BadValueError, RefundsError
from wem_refunds.events import clean_code
from wem_refunds.rules.time import parse_moment
from wem_refunds.web.tokens import Token, TokenFile, digest_of, new_token, now


def token(
    file: Annotated[
        Path,
        Option(
            envvar="WEM_REFUNDS_WEB_TOKENS",
            help="The tokens file, which a server reads with --web-tokens.",
            metavar="FILE",
        ),
    ],
    participant: Annotated[
        str | None, Option(help="Issue a token that sees only what this participant may see.", metavar="CODE")
    ] = None,
    operator: Annotated[bool, Option("--operator", help="Issue a token that sees everything.")] = False,
    market: Annotated[
        list[str] | None, Option(help="Limit a participant's token to this market. May be repeated.", metavar="CODE")
    ] = None,
    expires: Annotated[
        str | None,
        Option(help="When the token expires: after 90d or 12h, at the end of a date, or at a time.", metavar="WHEN"),
    ] = None,
    note: Annotated[str, Option(help="A remark on who has the token, or what it is for.")] = "",
    listing: Annotated[bool, Option("--list", help="List the tokens.")] = False,
    revoke: Annotated[str | None, Option(help="Revoke the token that has this id.", metavar="ID")] = None,
    as_json: Json = False,
) -> None:
    if [participant is not None, operator, listing, revoke is not None].count(True) != 1:
        raise RefundsError("give one of --participant CODE, --operator, --list and --revoke ID")
    if (listing or revoke is not None) and (expires is not None or note or market):
        raise RefundsError("--expires, --note and --market are for a new token")
    if operator and market:
        raise RefundsError("--market is for a participant's token: an operator's sees every market")
    tokens = TokenFile(file)
    if listing:
        _list(tokens.read(), as_json)
    elif revoke is not None:
        _revoke(tokens, revoke.strip(), as_json)
    else:
        holder, markets = None if participant is None else clean_code(participant), map(clean_code, market or ())
        until = None if expires is None else _expiry(expires.strip())
        _issue(tokens, *new_token(holder, until, printable(note), tuple(markets)), as_json)


def _issue(tokens: TokenFile, secret: str, record: Token, as_json: bool) -> None:
    with tokens.changing(create=True) as known:
        known.append(record)
    if as_json:
        return say_json({"token": secret} | _described(record))
    say(secret)
    until = f"until {_time(record.expires)}" if record.expires else "with no expiry"
    return complain(f"token {record.id} is for {record.holder}, {until}. It cannot be shown again", "note")


def _revoke(tokens: TokenFile, named: str, as_json: bool) -> None:
    """`named` is a token's id, or the token itself, which is all that someone who finds a leaked token has."""
    with tokens.changing() as known:
        digest = digest_of(named.encode("utf-8", "replace"))
        place = next((n for n, entry in enumerate(known) if entry.id == named.lower() or entry.sha256 == digest), None)
        if place is None:
            raise RefundsError(f"{tokens.path} has no such token. --list shows their ids")
        known[place] = record = replace(known[place], revoked=known[place].revoked or now())
    if as_json:
        say_json(_described(record))
    else:
        say(f"Token {record.id}, for {record.holder}, was revoked at {_time(record.revoked)}")


def _list(known: list[Token], as_json: bool) -> None:
    if as_json:
        return say_json({"tokens": list(map(_described, known))})
    rows = [
        [
            entry.id,
            entry.holder,
            ", ".join(entry.markets) or "all",
            entry.state,
            *map(_time, (entry.created, entry.expires)),
            entry.note,
        ]
        for entry in known
    ]
    return say_table(["Id", "For", "Markets", "State", "Created", "Expires", "Note"], rows)


def _described(record: Token) -> dict[str, object]:
    return {name: getattr(record, name) for name in (*record.__struct_fields__, "state") if name != "sha256"}


def _time(moment: datetime | None) -> str:
    return moment.isoformat() if moment else "never"


def _expiry(text: str) -> datetime:
    try:
        if span := re.fullmatch(r"([0-9]{1,5})([dh])", text.lower()):
            moment = now() + timedelta(hours=int(span[1]) * (24 if span[2] == "d" else 1))
        elif len(text) == len("2022-11-15"):
            moment = parse_moment(f"{text}T00:00") + timedelta(days=1)
        else:
            moment = parse_moment(text)
    except BadValueError:
        raise RefundsError(f"--expires must be like 90d, 12h, 2031-06-30 or 2031-06-30T17:00, not {text!r}") from None
    if moment <= now():
        raise RefundsError(f"--expires {text} has already passed. To end a token now, give --revoke")
    return moment
