"""OME-Zarr (the next-generation file format, NGFF) and plain Zarr arrays.

Start with ``reader.py``.
"""

from smre_cli.io.formats.ngff.reader import read
from smre_cli.io.formats.ngff.writer import plan, write

__all__ = ["plan", "read", "write"]
