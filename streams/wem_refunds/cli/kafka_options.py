"""The options for connecting to Kafka and a schema registry, creating topics, and logging."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from wem_refunds.cli.option_groups import OptionGroup
from wem_refunds.cli.options import setting
from wem_refunds.errors import RefundsError

if TYPE_CHECKING:
    from wem_refunds.feeds.decoding.schema_registry_settings import RegistrySettings
    from wem_refunds.kafka.connection import Connection
    from wem_refunds.topics import TopicShape


def _kafka(flag: str, help: str, **more: Any) -> Any:
    return setting(flag, help, "Kafka", **more)


def _registry(flag: str, help: str, **more: Any) -> Any:
    return setting(flag, help, "Schema registry", **more)


def _require_files(*paths: Path | None) -> None:
    if absent := [path for path in paths if path and not path.is_file()]:
        raise RefundsError(f"{absent[0]} is not a file")


def _password(given: str | None, file: Path | None) -> str | None:
    return file.read_text("utf-8-sig").rstrip("\r\n") if file else given


@dataclass(frozen=True, repr=False)
class KafkaOptions(OptionGroup):
    broker: Annotated[str | None, _kafka("broker", "Kafka's bootstrap address.", metavar="HOST:PORT")] = None
    prefix: Annotated[str, _kafka("prefix", "The prefix of every topic's and consumer group's name.")] = "wem"
    tls: Annotated[bool, _kafka("tls", "Use TLS. Any other --tls option implies it.")] = False
    tls_ca: Annotated[Path | None, _kafka("tls-ca", "A CA certificate to trust, in place of the system's.")] = None
    tls_cert: Annotated[Path | None, _kafka("tls-cert", "A client certificate.")] = None
    tls_key: Annotated[Path | None, _kafka("tls-key", "The client certificate's private key.")] = None
    sasl_mechanism: Annotated[str, _kafka("sasl-mechanism", "SCRAM-SHA-512, SCRAM-SHA-256 or PLAIN.")] = "SCRAM-SHA-512"
    sasl_username: Annotated[str | None, _kafka("sasl-username", "Log in with SASL, as this user.")] = None
    sasl_password: Annotated[
        str | None,
        _kafka("sasl-password", "The SASL password. Safer in the environment or a file.", show_default=False),
    ] = None
    sasl_password_file: Annotated[Path | None, _kafka("sasl-password-file", "A file with only the password.")] = None
    kafka_property: Annotated[
        list[str] | None,
        _kafka("kafka-property", "A librdkafka property. May be repeated.", metavar="NAME=VALUE", show_default=False),
    ] = None

    def connection(self) -> "Connection":
        from wem_refunds.kafka.connection import Connection
        from wem_refunds.kafka.properties import by_standard_name, honoured

        if not self.broker:
            raise RefundsError("give Kafka's address: --broker HOST:PORT, or WEM_REFUNDS_BROKER")
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", self.prefix):
            raise RefundsError("--prefix may hold only letters, digits, and . _ -")
        if any("=" not in pair for pair in self.kafka_property or ()):
            raise RefundsError("--kafka-property takes NAME=VALUE")
        pairs = (pair.partition("=")[::2] for pair in self.kafka_property or ())
        extra = honoured(by_standard_name(pairs), self.broker)
        return Connection(self.broker, self.prefix, self._security() | extra)

    def _security(self) -> dict[str, str]:
        files = {
            "ssl.ca.location": self.tls_ca,
            "ssl.certificate.location": self.tls_cert,
            "ssl.key.location": self.tls_key,
        }
        properties = {name: str(path) for name, path in files.items() if path}
        _require_files(*files.values(), self.sasl_password_file)
        transport = "ssl" if self.tls or properties else "plaintext"
        password = _password(self.sasl_password, self.sasl_password_file)
        if bool(self.sasl_username) != bool(password):
            raise RefundsError("SASL needs both --sasl-username and a password")
        if not (self.sasl_username and password):
            return properties | {"security.protocol": transport}
        login = {
            "sasl.mechanism": self.sasl_mechanism.upper(),
            "sasl.username": self.sasl_username,
            "sasl.password": password,
        }
        return properties | login | {"security.protocol": f"sasl_{transport}"}


@dataclass(frozen=True, repr=False)
class RegistryOptions(OptionGroup):
    schema_registry: Annotated[
        str | None, _registry("schema-registry", "The registry with the schemas of Avro input.", metavar="URL")
    ] = None
    schema_registry_username: Annotated[
        str | None, _registry("schema-registry-username", "The user name for the registry.")
    ] = None
    schema_registry_password: Annotated[
        str | None,
        _registry("schema-registry-password", "The password. Safer in the environment or a file.", show_default=False),
    ] = None
    schema_registry_password_file: Annotated[
        Path | None, _registry("schema-registry-password-file", "A file with only the password.")
    ] = None
    schema_registry_ca: Annotated[
        Path | None, _registry("schema-registry-ca", "A CA certificate to trust, in place of the public ones.")
    ] = None

    def settings(self) -> "RegistrySettings | None":
        from wem_refunds.feeds.decoding.schema_registry_settings import RegistrySettings

        _require_files(self.schema_registry_password_file, self.schema_registry_ca)
        password = _password(self.schema_registry_password, self.schema_registry_password_file)
        details = self.schema_registry_username, password, self.schema_registry_ca
        if self.schema_registry:
            return RegistrySettings(self.schema_registry, *details)
        if any(details):
            raise RefundsError("the schema registry's other options need its address: --schema-registry URL")
        return None


@dataclass(frozen=True)
class TopicOptions(OptionGroup):
    partitions: Annotated[int, _kafka("partitions", "Partitions of each new topic.", min=1, max=256)] = 4
    replication: Annotated[
        int | None, _kafka("replication", "Replicas of each new topic: by default 3, or every broker if fewer.", min=1)
    ] = None
    min_insync_replicas: Annotated[
        int | None, _kafka("min-insync-replicas", "Replicas that must take a write: by default, all but one.", min=1)
    ] = None

    def shape(self) -> "TopicShape":
        from wem_refunds.topics import TopicShape

        return TopicShape(self.partitions, self.replication, self.min_insync_replicas)


@dataclass(frozen=True)
class LogOptions(OptionGroup):
    log_format: Annotated[
        Literal["json", "text"] | None,
        setting("log-format", "The format of logs: by default, text on a terminal and otherwise JSON."),
    ] = None
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"], setting("log-level", "The lowest level that is logged.")
    ] = "info"

    def start(self, connection: "Connection", registry: "RegistrySettings | None" = None) -> None:
        from wem_refunds.cli.logs import start_logging

        start_logging(self.log_format, self.log_level, connection.secrets + (registry.secrets if registry else []))
