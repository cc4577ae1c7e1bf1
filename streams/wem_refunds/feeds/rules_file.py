"""Load what `--rules` names: a TOML file, or a rule set that comes with the package."""

from pathlib import Path
from typing import Any, NamedTuple

from wem_refunds.errors import RefundsError
from wem_refunds.feeds.io.toml_file import read_toml
from wem_refunds.rules.parameters import Rules, make_rules

_REGIMES = Path(__file__).parent.parent / "rules" / "regimes"


class RuleSet(NamedTuple):
    """Rules with their title. `assumed` lists the values that the rule set's source does not give."""

    rules: Rules
    title: str
    assumed: list[str]


def load_rules(name: str | Path | None) -> Rules:
    return make_rules() if name is None else load_rule_set(str(name)).rules


def chosen_rules(name: str | Path | None) -> Rules | None:
    """The named rules, or None without a name, so that any rules which the input records can apply."""
    return None if name is None else load_rules(name)


def load_rule_set(name: str) -> RuleSet:
    """A file, a named rule set, or several joined by +, of which the later overrides the earlier."""
    overrides: dict[str, Any] = {}
    titles, assumed, kept = list[str](), list[str](), list[Any]()
    for part in [name] if Path(name).exists() else name.split("+"):
        values: dict[str, Any] = {"title": "The default rules"} if part == "default" else read_toml(_path_of(part))
        titles.append(str(values.pop("title", part)))
        notes = values.pop("assumed", [])
        assumed += map(str, notes if isinstance(notes, list) else [notes])
        # Dated changes define a named rule set, so a file that follows it adds to them and does not replace them.
        kept += values.pop("change", []) if part != "default" and _path_of(part).parent == _REGIMES else []
        overrides |= values
    if kept and isinstance(later := overrides.get("change", []), list):
        overrides["change"] = [*kept, *later]
    try:
        return RuleSet(make_rules(overrides), "; ".join(titles), assumed)
    except RefundsError as error:
        raise RefundsError(f"{name}: {error}") from None


def _path_of(name: str) -> Path:
    named = named_rule_files()
    if name not in named and not Path(name).exists():
        raise RefundsError(f"{name} is neither a file nor a rule set. The rule sets are: default, {', '.join(named)}")
    return named.get(name, Path(name))


def named_rule_files() -> dict[str, Path]:
    """The rule sets that come with the package, by name."""
    return {path.stem: path for path in sorted(_REGIMES.glob("*.toml"))}
