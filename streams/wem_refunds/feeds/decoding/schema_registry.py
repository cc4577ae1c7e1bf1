"""Feed messages in Confluent's wire format: a zero byte, a schema's id in four more, and then JSON or Avro."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from wem_refunds.errors import BadValueError, RefundsError
from wem_refunds.feeds.limits import Limits

FRAME_BYTES = 5
# Turns what follows the frame into JSON, or raises `BadValueError`.
PayloadReader = Callable[[bytes], bytes]
_URL = re.compile(r"(?P<scheme>https?://)(?:(?P<login>.*)@)?(?P<place>[^@\s/][^@\s]*)", re.DOTALL)


class RegistryAwayError(RefundsError):
    """The registry gave no definite answer. The input must wait for one."""


@dataclass(frozen=True, repr=False)
class RegistrySettings:
    url: str
    username: str | None = None
    password: str | None = None
    ca: Path | None = None
    # The URL without a login, which is safe to show.
    address: str = field(init=False)

    def __post_init__(self) -> None:
        parts = _URL.fullmatch(self.url)
        if not parts:
            raise RefundsError("--schema-registry takes a URL that starts with http:// or https://")
        object.__setattr__(self, "address", parts["scheme"] + parts["place"])
        if bool(self.username) != bool(self.password):
            raise RefundsError("a login to the schema registry needs both --schema-registry-username and a password")
        if self.username and self._login_in_url:
            raise RefundsError("give the schema registry's login in its URL or as options, not both")
        if self._login_in_url and ":" not in self._login_in_url:
            raise RefundsError("a login in the --schema-registry URL takes the form USER:PASSWORD@")

    def __repr__(self) -> str:
        return f"RegistrySettings({self.address!r})"

    @property
    def login(self) -> str:
        """`user:password`, or nothing."""
        return f"{self.username}:{self.password}" if self.username else unquote(self._login_in_url)

    @property
    def secrets(self) -> list[str]:
        forms = {login.partition(":")[2] for login in (self.login, self._login_in_url)}
        return sorted(filter(None, forms))

    @property
    def _login_in_url(self) -> str:
        return self.url.partition("://")[2].rpartition("@")[0]


class Unframer:
    """Making one checks the settings, and does not call the registry."""

    def __init__(self, settings: RegistrySettings | None, limits: Limits) -> None:
        self._reader_of = _look_up(settings, limits) if settings else lambda schema_id: _json_only

    def plain(self, values: list[bytes | None]) -> tuple[list[bytes | None], dict[int, str]]:
        """The values as plain JSON, and by index why any must be rejected. Those are left as they came."""
        # A framed value sorts before any other, and `min` finds it without a loop in Python.
        if min(filter(None, values), default=b"{")[0]:
            return values, {}
        plain, reasons = list(values), dict[int, str]()
        # An unknown id is remembered only for these values: by the next ones, it may have been registered.
        unusable: dict[int, str] = {}
        for index, value in enumerate(values):
            if not value or value[0]:
                continue
            try:
                plain[index] = self._reader(value, unusable)(value[FRAME_BYTES:])
            except BadValueError as error:
                reasons[index] = str(error)
        return plain, reasons

    def _reader(self, value: bytes, unusable: dict[int, str]) -> PayloadReader:
        if len(value) <= FRAME_BYTES:
            raise BadValueError("the message starts like Confluent's wire format, but is cut off")
        schema_id = int.from_bytes(value[1:FRAME_BYTES], signed=True)
        if schema_id not in unusable:
            try:
                return self._reader_of(schema_id)
            except BadValueError as error:
                unusable[schema_id] = f"schema {schema_id} cannot be used: {error}"
        raise BadValueError(unusable[schema_id])


def _look_up(settings: RegistrySettings, limits: Limits) -> Callable[[int], PayloadReader]:
    try:
        from wem_refunds.feeds.decoding.schema_registry_client import Registry
    except ImportError as error:
        raise RefundsError(
            f"--schema-registry needs an extra ({error.name} is missing): pip install 'wem-refunds[schema-registry]'"
        ) from None
    return Registry(settings, limits).reader_of


def _json_only(payload: bytes) -> bytes:
    body = payload.strip()
    if body[:1] + body[-1:] not in (b"{}", b"[]"):
        raise BadValueError(
            "the message is in Confluent's wire format but not JSON. To read Avro, give the worker --schema-registry"
        )
    return payload
