"""The `republish` command."""

from typing import Annotated

from typer import Exit, Option

from wem_refunds.admin.republish import republish_markets
from wem_refunds.cli.console import INPUT_REJECTED, progress, say
from wem_refunds.cli.kafka_options import KafkaOptions, TopicOptions
from wem_refunds.cli.logs import start_logging
from wem_refunds.events import clean_code
from wem_refunds.rules.parameters import make_rules
from wem_refunds.settings import WorkerSettings


def republish(
    kafka: KafkaOptions,
    topics: TopicOptions,
    market: Annotated[str | None, Option(help="Republish this market alone.")] = None,
) -> None:
    settings = WorkerSettings(kafka.connection(), make_rules(), shape=topics.shape(), rules_chosen=False)
    with progress() as show:
        start_logging("text", "warning", settings.connection.secrets)
        versions = republish_markets(settings, clean_code(market) if market else None, show)
    for code, version in versions.items():
        if version is None:
            say(f"{code} was not republished: it is set aside. `wem-refunds warnings` says why")
        else:
            say(f"{code} was republished as version {version}")
    say(f"Markets republished: {sum(version is not None for version in versions.values()):,}")
    raise Exit(INPUT_REJECTED if None in versions.values() else 0)
