"""TIFF in its plain, ImageJ and OME flavours.

Start with ``reader.py``.
"""

from smre_cli.io.formats.tiff.reader import read, series
from smre_cli.io.formats.tiff.writer import plan, write

__all__ = ["plan", "read", "series", "write"]
