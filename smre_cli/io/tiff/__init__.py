"""TIFF in its plain, ImageJ and OME flavours."""

from smre_cli.io.tiff.reader import read
from smre_cli.io.tiff.writer import plan, write

__all__ = ["plan", "read", "write"]
