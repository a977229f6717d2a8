"""The text of ``--sets``, parsed without loading any numerics."""

import re
from dataclasses import dataclass

from smre_cli.errors import SettingsError

_PLAIN = ("multiscale", "dyadic", "global")
_MOST_SIDES = 4096


@dataclass(frozen=True)
class SetsSpec:
    """A set system's name and, for ``squares``, its sides in rising order."""

    name: str
    sides: tuple[int, ...] = ()


def parse_sets(text: str) -> SetsSpec:
    """Read ``multiscale``, ``dyadic``, ``global``, ``squares:1-20`` or ``squares:1,2,4``."""
    name, colon, listing = str(text).replace(" ", "").partition(":")
    if name in _PLAIN and not colon:
        return SetsSpec(name)
    matches = [re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", part) for part in listing.split(",")]
    if name != "squares" or not all(matches):
        raise SettingsError(
            f"--sets cannot be {text!r}. Choose from {', '.join(_PLAIN)}, squares:A-B and squares:A,B,C."
        )
    ranges = [range(int(match[1]), int(match[2] or match[1]) + 1) for match in matches if match]
    if any(not sides or sides.start < 1 for sides in ranges):
        raise SettingsError(
            f"--sets {text} has a side below 1 or a falling range. Write it like squares:1-20."
        )
    if sum(map(len, ranges)) > _MOST_SIDES:
        raise SettingsError(
            f"--sets {text} has more than {_MOST_SIDES} sides. Use multiscale for large sets."
        )
    return SetsSpec(name, tuple(sorted({side for sides in ranges for side in sides})))
