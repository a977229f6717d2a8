"""Denoise and deconvolve scientific images with statistical multiresolution estimators."""

from smre_cli._version import __version__

__all__ = ["__version__"]
