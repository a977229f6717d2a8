"""Finding inputs, naming outputs, and writing them whole or not at all.

Start with ``inputs.py``, then ``outputs.py``.
"""
