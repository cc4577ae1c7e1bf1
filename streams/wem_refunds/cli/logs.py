"""Logging for the commands that keep running."""

import logging


def start_logging() -> None:
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("wem_refunds").setLevel(logging.INFO)
    # Faust's own notes of services starting and timers running late tell an operator nothing.
    for chatty in ("wem_refunds.agents.app", "mode.timers"):
        logging.getLogger(chatty).setLevel(logging.ERROR)
