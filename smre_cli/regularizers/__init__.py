"""Measures of how complicated an image is."""

from smre_cli.regularizers.h1 import h1
from smre_cli.regularizers.tv import total_variation

# Each takes the weight of a difference along (z, y, x).
REGULARIZERS = {"tv": total_variation, "h1": h1}
