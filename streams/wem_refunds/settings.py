"""The settings of a worker and of its web server. `cli/commands/worker.py` builds them from the options."""

import ssl
from dataclasses import dataclass, field
from ipaddress import ip_address
from pathlib import Path

from wem_refunds.errors import RefundsError
from wem_refunds.feeds.decoding.schema_registry_settings import RegistrySettings
from wem_refunds.feeds.limits import Limits
from wem_refunds.kafka.connection import Connection
from wem_refunds.rules.parameters import Rules
from wem_refunds.topics import TopicShape


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


@dataclass(frozen=True)
class WebSettings:
    port: int
    host: str = "127.0.0.1"
    token: str | None = field(default=None, repr=False)
    no_auth: bool = False
    tokens: Path | None = None
    tls: ssl.SSLContext | None = None

    def __post_init__(self) -> None:
        if not (is_loopback(self.host) or self.needs_token or self.no_auth):
            raise RefundsError(
                f"refunds are confidential: to listen on {self.host!r}, give --web-tokens, --web-token or --web-no-auth"
            )

    @property
    def needs_token(self) -> bool:
        return bool(self.token or self.tokens)

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'https' if self.tls else 'http'}://{host}:{self.port}/"


@dataclass(frozen=True)
class WorkerSettings:
    connection: Connection
    rules: Rules
    limits: Limits = field(default_factory=Limits)
    shape: TopicShape = field(default_factory=TopicShape)
    # How long to hold back a new interval that lacks readings.
    grace_seconds: float = 5
    # The consumer groups' session timeout.
    session_seconds: float = 8
    # The producers' transaction timeout.
    transaction_seconds: float = 60
    # Exit once all input is processed and published.
    until_idle: bool = False
    reject_future_metering: bool = True
    web: WebSettings | None = None
    # Whether the broker is the demo's, which cannot create or describe topics.
    embedded: bool = False
    # False if `rules` are only the defaults. They then apply only to a journal that has no rules.
    rules_chosen: bool = True
    # The time between background checks of the topics. 0 turns the checks off.
    verify_seconds: float = 3_600
    # How long after a row's withdrawal to send a tombstone for its key. None means never.
    forget_withdrawn_seconds: float | None = None
    registry: RegistrySettings | None = None
    # Keep standby replicas of the journal partitions that are assigned to other workers.
    standby: bool = True
    # Where to keep snapshots.
    state_dir: Path | None = None
