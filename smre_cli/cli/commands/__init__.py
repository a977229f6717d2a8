"""One Click command a file: parse, call, print.

Start with ``denoise.py``.
"""
