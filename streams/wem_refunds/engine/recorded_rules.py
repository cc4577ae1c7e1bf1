"""The rules that a backup says its market was calculated under."""

from wem_refunds.engine.facts import Facts
from wem_refunds.rules.parameters import FORMULAS_VERSION, Rules


def recorded_rules(facts: Facts, formulas: int = FORMULAS_VERSION) -> Rules | None:
    """No event records them yet."""
    return None
