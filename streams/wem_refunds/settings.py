"""What a worker is told when it starts."""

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
    grace_seconds: float = 5
    session_seconds: float = 8
    transaction_seconds: float = 60
    until_idle: bool = False
    reject_future_metering: bool = True
    web: WebSettings | None = None
    # The demo's broker cannot create or describe topics.
    embedded: bool = False
    # If nobody chose `rules`, they are only for a journal that has none.
    rules_chosen: bool = True
    verify_seconds: float = 3_600
    forget_withdrawn_seconds: float | None = None
    registry: RegistrySettings | None = None
    standby: bool = True
    state_dir: Path | None = None
