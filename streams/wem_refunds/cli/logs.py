"""Logging for the commands that keep running: JSON lines for a collector, or text for a person."""

import json
import logging
import sys
from collections.abc import Collection
from datetime import UTC, datetime

from wem_refunds.cli.console import printable


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool, secrets: Collection[str]) -> None:
        super().__init__()
        self._as_json, self._secrets = as_json, secrets

    def format(self, record: logging.LogRecord) -> str:
        message = super().format(record)
        for secret in self._secrets:
            message = message.replace(secret, "[secret]")
        when = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = getattr(record, "fields", {})
        if self._as_json:
            return json.dumps(
                {"time": when, "level": record.levelname, "logger": record.name, "message": message, **fields}
            )
        return printable(
            " ".join([when, record.levelname, message, *(f"{name}={value}" for name, value in fields.items())])
        )


def start_logging(log_format: str | None = None, level: str = "info", secrets: Collection[str] = ()) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(
        _Formatter(log_format == "json" if log_format else not sys.__stderr__ or not sys.__stderr__.isatty(), secrets)
    )
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("wem_refunds").setLevel(level.upper())
    # Faust's messages about services starting and timers running late tell an operator nothing.
    for chatty in ("wem_refunds.agents.app", "mode.timers"):
        logging.getLogger(chatty).setLevel(logging.ERROR)
