"""What a worker is told when it starts."""

from dataclasses import dataclass, field

from wem_refunds.agents.connection import Connection
from wem_refunds.agents.topics import TopicShape
from wem_refunds.feeds.limits import Limits
from wem_refunds.rules.parameters import Rules


@dataclass(frozen=True)
class WebSettings:
    port: int
    host: str = "127.0.0.1"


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
