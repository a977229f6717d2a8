"""Measures of how complicated an image is, one a file. Start with ``terms.py``.

Importing the package loads no numerics.
"""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from smre_cli.regularizers.terms import Penalty

# Takes the weight of a difference along (z, y, x).
_Maker = Callable[[tuple[float, ...]], "Penalty"]


def _in(home: str) -> _Maker:
    return lambda weights: resolve_name(f"{__name__}.{home}")(weights)


REGULARIZERS = {
    "tv": _in("tv:total_variation"),
    "huber-tv": _in("huber_tv:huber_tv"),
    "h1": _in("h1:h1"),
    "h2": _in("h2:h2"),
    "tgv": _in("tgv:tgv"),
    "l1": _in("l1:l1"),
}
