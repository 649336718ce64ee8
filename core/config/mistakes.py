"""Says what is wrong with a config, and what was probably meant. It never repeats a secret."""

import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches

from pydantic import BaseModel
from pydantic_core import ErrorDetails

from core.config.feeds import FeedConfig
from core.config.markets import MarketConfig
from core.config.receivers import ReceiverConfig
from core.config.secrets import NEVER_SHOWN
from core.config.settings import Config

# Those that hold one table for each name, and what that name is.
TABLES: dict[str, tuple[type[BaseModel], str]] = {
    "markets": (MarketConfig, "SYMBOL"),
    "feeds": (FeedConfig, "TOPIC"),
    "receivers": (ReceiverConfig, "NAME"),
}
SECTIONS = {name: type(value) for name, value in Config() if isinstance(value, BaseModel)}

_SYNTAX = (
    (r"[\u201c\u201d\u2018\u2019]", "use straight quotes"),
    (r"[\u00a0\u200b\ufeff]", "that line has an invisible character; type it again"),
    (r'"[^"]*\\', "put a path with backslashes in single quotes"),
    (r"^\s*(;|//)", "a comment starts with #"),
    (r"^\s*\[[^\"']*[\^=/ ].*\]", 'put such a name in quotes, as in [markets."^GSPC"]'),
    (r"^\s*[\w-]+\s*:", "write key = value"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false in lower case"),
    (r"=\s*\d+,\d+\s*$", "write a number with a decimal point and no commas"),
    (r"=\s*\[?\s*(?!true|false)([A-Za-z/.~]|\d[\d.]*[A-Za-z:])", "put text in quotes"),
)


def nearest(word: str, choices: Iterable[str]) -> str | None:
    by_lower_case = {choice.lower(): choice for choice in choices}
    found = get_close_matches(word.lower(), by_lower_case, 1)
    return by_lower_case[found[0]] if found else None


def explain_syntax(text: str, error: str) -> str:
    """The TOML parser's message, with a remedy if its line shows a common mistake."""
    if error.startswith(("Cannot overwrite", "Cannot declare")):
        return f"{error}; give each key and each table once"
    number = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
    remedy = next((remedy for slip, remedy in _SYNTAX if re.search(slip, line)), None)
    return f"{error}; {remedy}" if remedy else error


def explain_value(problem: ErrorDetails) -> str:
    location = [str(part) for part in problem["loc"]]
    cause = problem["msg"].removeprefix("Value error, ")
    if not location:
        return cause
    if problem["type"] == "extra_forbidden":
        return f"there is no key {'.'.join(location)}; {_meant(location, problem['input'])}"
    # Past the key, pydantic names the arms of a union.
    key = ".".join(location[: 3 if location[0] in TABLES else 2]).removesuffix(".[key]")
    key = ".".join(location) if key == "risk.portfolios" else key
    if problem["type"] in ("model_type", "dict_type"):
        is_named = location[0] in TABLES and len(location) < 3
        table = f"{location[0]}.{TABLES[location[0]][1]}" if is_named else key
        return f"{key} must be a table, with its keys under [{table}]"
    if problem["type"] == "tuple_type":
        cause = "it must be a list, in square brackets"
    is_hidden = isinstance(problem["input"], Mapping) or location[-1] in NEVER_SHOWN
    given = "" if is_hidden else f" is {problem['input']!r}"
    return f"{key}{given}: {cause}"


def _meant(location: list[str], value: object) -> str:
    *within, key = location
    sections = SECTIONS | {name: kind for name, (kind, _) in TABLES.items()}
    keys = (sections[within[0]] if within else Config).model_fields
    if within and within[0] in TABLES and isinstance(value, Mapping) and not nearest(key, keys):
        return f'a name with a dot needs quotes, as in [{within[0]}."{within[1]}.{key}"]'
    homes = [
        f"[{name}.{TABLES[name][1]}]" if name in TABLES else f"[{name}]"
        for name, kind in sections.items()
        if key in kind.model_fields and not isinstance(value, Mapping)
    ]
    if homes:
        return f"it belongs under {' or '.join(homes)}"
    if key == "state":
        return "it belongs at the top, before any table"
    meant = nearest(key, keys)
    return f"did you mean {meant}?" if meant else f"use {', '.join(keys)}"
