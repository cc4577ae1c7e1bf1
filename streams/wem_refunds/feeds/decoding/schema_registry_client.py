"""Fetch and cache schemas from a schema registry. Only this module and `avro` need the `schema-registry` extra."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

from wem_refunds.errors import BadValueError, RefundsError
from wem_refunds.feeds.decoding.avro import AvroReader
from wem_refunds.feeds.decoding.schema_registry_settings import PayloadReader, RegistryAwayError, RegistrySettings
from wem_refunds.feeds.limits import Limits

_ATTEMPT_SECONDS = 3
_KEPT_SCHEMAS = 1_000
_MAX_REFERENCES = 100
# The registry's own codes. A bare 404 may be a proxy's, or come of a wrong URL.
_ABSENT = {40401: "subject", 40402: "version", 40403: "schema"}


class Registry:
    def __init__(self, settings: RegistrySettings, limits: Limits) -> None:
        self._settings, self._limits = settings, limits
        given = {"basic.auth.user.info": settings.login, "ssl.ca.location": str(settings.ca or "")}
        config: dict[str, Any] = {"url": settings.address, "timeout": _ATTEMPT_SECONDS, "max.retries": 0}
        try:
            self._client = SchemaRegistryClient(config | {name: value for name, value in given.items() if value})
        except (OSError, ValueError) as error:
            raise RefundsError(f"the schema registry's URL or authority cannot be used: {error}") from None
        self.reader_of = lru_cache(_KEPT_SCHEMAS)(self._reader_of)

    def _reader_of(self, schema_id: int) -> PayloadReader:
        # The client's own cache has no bound.
        self._client.clear_caches()  # type: ignore[no-untyped-call]
        schema = self._ask(partial(self._client.get_schema, schema_id), "it")
        if schema.schema_type == "JSON":
            return bytes
        if schema.schema_type not in ("AVRO", None):
            raise BadValueError(f"it is {schema.schema_type}, and only Avro and JSON are read")
        return AvroReader(self._with_references(schema, set()), self._limits).to_json

    def _with_references(self, schema: Schema, seen: set[tuple[str, int]]) -> list[str]:
        """The schema's text, after those of the schemas that it refers to."""
        texts = []
        for reference in schema.references or ():
            place = reference.subject or "", reference.version or 0
            if place in seen:
                continue
            seen.add(place)
            if len(seen) > _MAX_REFERENCES:
                raise BadValueError(f"it refers to over {_MAX_REFERENCES} others")
            name = f"version {place[1]} of {place[0]}, to which it refers"
            inner = self._ask(partial(self._version, *place), name)
            texts += self._with_references(inner, seen)
        return [*texts, schema.schema_str or ""]

    def _version(self, subject: str, version: int) -> Schema:
        return self._client.get_version(subject, version, deleted=True).schema

    def _ask(self, request: Callable[[], Schema], name: str) -> Schema:
        address, not_a_registry = self._settings.address, "what answered is not a registry: check --schema-registry"
        try:
            schema = request()
        except SchemaRegistryError as error:
            status = error.http_status_code
            if status == 404 and error.error_code in _ABSENT:
                # Asked for an id, Apicurio says so too of a version that its schema refers to.
                absent = _ABSENT[error.error_code]
                raise BadValueError(f"the registry at {address} cannot give {name}: no such {absent}") from None
            # The body is left out: a proxy's page may repeat the login.
            advice = {401: "check the login", 403: "check the login's rights", 404: not_a_registry}
            cause = f"HTTP {status}" + (f"; {advice[status]}" if status in advice else "")
        except (ValueError, TypeError, KeyError, AttributeError):
            cause = not_a_registry
        # Which HTTP library the client uses, and so what it raises, depends on its version.
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
        else:
            if schema.schema_str:
                return schema
            cause = not_a_registry
        raise RegistryAwayError(f"input waits for the schema registry at {address}: {cause}")
