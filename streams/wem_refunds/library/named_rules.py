"""`rule_sets`: the rule sets that can be chosen by name."""

from wem_refunds.feeds.rules_file import _REGIMES, load_rule_set


def rule_sets() -> dict[str, str]:
    """The title of each rule set, by the name that `rules` and `--rules` take. Names may be joined by +."""
    names = ["default", *sorted(path.stem for path in _REGIMES.glob("*.toml"))]
    return {name: load_rule_set(name).title for name in names}
