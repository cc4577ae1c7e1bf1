"""Decode feed messages in Confluent's wire format: a zero byte, a four-byte schema id, and then JSON or Avro."""

from collections.abc import Callable

from wem_refunds.errors import BadValueError, RefundsError
from wem_refunds.feeds.decoding.schema_registry_settings import PayloadReader, RegistrySettings
from wem_refunds.feeds.limits import Limits

FRAME_BYTES = 5


class WireFormatDecoder:
    """Turns framed messages into plain JSON. Creating it checks the settings, but does not call the registry."""

    def __init__(self, settings: RegistrySettings | None, limits: Limits) -> None:
        self._reader_of = _look_up(settings, limits) if settings else lambda schema_id: _json_only

    def plain(self, values: list[bytes | None]) -> tuple[list[bytes | None], dict[int, str]]:
        """The values as plain JSON, and the reasons for any rejections by index. Rejected values are left unchanged."""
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
