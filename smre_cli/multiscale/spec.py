"""The text of ``--sets``, parsed without loading any numerics."""

import re
from dataclasses import dataclass

from smre_cli.errors import SettingsError

_PLAIN = ("multiscale", "dyadic", "global")
_MOST_SIDES = 4096

# Each frame, with the numbers of axes that it has elements for.
FRAME_AXES = {"wavelet": (1, 2, 3), "curvelet": (2,), "shearlet": (2,)}
# The orthogonal families of PyWavelets, with their first and last order.
_WAVELET_ORDERS = {"db": (1, 38), "sym": (2, 20), "coif": (1, 17)}
_DEFAULT_WAVELET = "sym6"


@dataclass(frozen=True)
class SetsSpec:
    """A set system's name and, for ``squares``, its sides in rising order; or a frame's name."""

    name: str
    sides: tuple[int, ...] = ()
    wavelet: str = ""

    @property
    def is_frame(self) -> bool:
        return self.name in FRAME_AXES


def parse_sets(text: str) -> SetsSpec:
    """Read ``multiscale``, ``dyadic``, ``squares:1-20``, ``squares:1,2,4``, ``wavelet:db4`` and the like."""
    name, colon, listing = str(text).replace(" ", "").partition(":")
    if name == "wavelet":
        return SetsSpec(name, wavelet=_checked_wavelet(listing) if colon else _DEFAULT_WAVELET)
    if name in (*_PLAIN, *FRAME_AXES) and not colon:
        return SetsSpec(name)
    matches = [re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", part) for part in listing.split(",")]
    if name != "squares" or not all(matches):
        raise SettingsError(
            f"--sets cannot be {text!r}. Choose from {', '.join(_PLAIN)}, squares:A-B, squares:A,B,C, "
            "wavelet, wavelet:NAME, curvelet and shearlet."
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


def _checked_wavelet(name: str) -> str:
    known = {
        f"{family}{order}"
        for family, (first, last) in _WAVELET_ORDERS.items()
        for order in range(first, last + 1)
    }
    if name != "haar" and name not in known:
        families = (f"{family}{first}-{last}" for family, (first, last) in _WAVELET_ORDERS.items())
        raise SettingsError(
            f"--sets has no orthogonal wavelet {name!r}. Choose from haar, {', '.join(families)}, "
            "as in wavelet:db4."
        )
    return name
