"""The most accurate picture that the data allow, without blur and with it.

Start with ``denoise/denoising.py`` or ``deconvolve/deblur.py``.
"""
