"""An interface as text, and what a later one has lost of it.

A record is sections of named entries, and each entry is a list of words. Anything may be added but a requirement.
"""

from collections.abc import Iterator

Section = dict[str, list[str]]
Record = dict[str, Section]


def as_text(record: Record) -> str:
    sections = (
        f"[{title}]\n" + "".join(" ".join([f"{name}:", *words]) + "\n" for name, words in section.items())
        for title, section in record.items()
    )
    return "\n".join(sections)


def from_text(text: str) -> Record:
    record: Record = {}
    for line in filter(None, text.splitlines()):
        if line.startswith("["):
            section = record[line[1:-1]] = {}
        elif not line.startswith("#"):
            name, _, words = line.partition(":")
            section[name] = words.split()
    return record


def losses(released: Record, today: Record) -> list[str]:
    found = []
    for title, section in released.items():
        if title in today:
            found += (f"{title}: {loss}" for loss in _of_section(section, today[title]))
        else:
            found.append(f"{title} is gone")
    return found


def _of_section(old: Section, new: Section) -> Iterator[str]:
    for name, words in old.items():
        if name not in new:
            yield f"{name} is gone"
        elif name.endswith("()"):
            yield from (f"{name} {loss}" for loss in _of_signature(words, new[name]))
        elif name == "(order)":
            if new[name][: len(words)] != words:
                yield f"the columns no longer start with {', '.join(words)}"
        else:
            yield from (f"{name} lost {w}" for w in words if w not in new[name] and not w.startswith("required"))
    for name, words in new.items():
        before = old.get(name, [])
        if name[-1] != ")" and "required" not in before:
            yield from (f"{name} is newly {w}" for w in words if w.startswith("required") and w not in before)


def _of_signature(old: list[str], new: list[str]) -> Iterator[str]:
    """`a` is required and `a=` optional. Those after `*` can be given only by name."""
    if ("async" in old) != ("async" in new):
        yield "changed between async and not"
    was, now = _positional(old), _positional(new)
    if now[: len(was)] != was:
        yield f"no longer starts with the parameters {', '.join(was)}"
    names = {word.rstrip("=") for word in new}
    yield from (f"lost {word.rstrip('=')}" for word in old if word.rstrip("=") not in {*names, "*", "async"})
    yield from (f"newly requires {w}" for w in new if w not in old and w[-1] != "=" and w[0] != "*" and w != "async")


def _positional(words: list[str]) -> list[str]:
    before_star = words[: next((place for place, word in enumerate(words) if word[0] == "*"), None)]
    return [word.rstrip("=") for word in before_star if word != "async"]
