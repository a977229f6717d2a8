"""Measures of how complicated an image is."""

from collections.abc import Callable

from smre_cli.regularizers.h1 import h1
from smre_cli.regularizers.h2 import h2
from smre_cli.regularizers.huber_tv import huber_tv
from smre_cli.regularizers.l1 import l1
from smre_cli.regularizers.terms import Penalty
from smre_cli.regularizers.tgv import tgv
from smre_cli.regularizers.tv import total_variation

# Each takes the weight of a difference along (z, y, x).
REGULARIZERS: dict[str, Callable[[tuple[float, ...]], Penalty]] = {
    "tv": total_variation,
    "huber-tv": huber_tv,
    "h1": h1,
    "h2": h2,
    "tgv": tgv,
    "l1": l1,
}
