"""What each key of a study's config may hold, and the one line that says so when it does not."""

import difflib
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from smre_cli.errors import SettingsError


@dataclass(frozen=True)
class Rule:
    accepts: Callable[[Any], bool]
    # Completes "Give ...".
    wanted: str


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


ANYTHING = Rule(lambda _: True, "a value")
TEXT = Rule(lambda value: isinstance(value, str) and bool(value.strip()), "text in quotes")
SWITCH = Rule(lambda value: isinstance(value, bool), "true or false")
NUMBER = Rule(_is_number, "a number")
POSITIVE = Rule(lambda value: _is_number(value) and value > 0, "a number above 0")
SHARE = Rule(lambda value: _is_number(value) and 0 < value < 1, "a number between 0 and 1")
TABLE = Rule(lambda value: isinstance(value, dict), "a table, as in { key = value }")


def whole(least: int, most: float = math.inf) -> Rule:
    wanted = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
    return Rule(lambda value: type(value) is int and least <= value <= most, f"a whole number {wanted}")


def one_of(choices: Collection[str]) -> Rule:
    return Rule(lambda value: isinstance(value, str) and value in choices, f"one of {', '.join(choices)}")


def list_of(item: Rule, longest: float = math.inf) -> Rule:
    return Rule(
        lambda value: isinstance(value, list) and 0 < len(value) <= longest and all(map(item.accepts, value)),
        f"a list{'' if longest == math.inf else f' of up to {longest}'} in which each is {item.wanted}",
    )


def checked(
    table: Mapping[str, Any], rules: Mapping[str, Rule], place: str, required: Collection[str] = ()
) -> dict[str, Any]:
    """``table``, if it follows the rules. ``place`` names the file and the part of it."""
    for key, value in table.items():
        if key not in rules:
            raise SettingsError(f"{place} has the unknown key {key!r}. {suggestion(key, rules)}")
        if not rules[key].accepts(value):
            raise SettingsError(f"{place}: {key} cannot be {value!r}. Give {rules[key].wanted}.")
    for key in required:
        if key not in table:
            raise SettingsError(f"{place} has no {key}. Give {rules[key].wanted}.")
    return dict(table)


def suggestion(word: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(word, known, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(known)}."
