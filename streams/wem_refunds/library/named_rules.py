"""`rule_sets`: the rule sets that can be chosen by name."""

from wem_refunds.feeds.rules_file import load_rule_set, named_rule_files


def rule_sets() -> dict[str, str]:
    """The title of each rule set, by the name that `rules` and `--rules` take. Names may be joined by +."""
    names = ["default", *sorted(named_rule_files())]
    return {name: load_rule_set(name).title for name in names}
