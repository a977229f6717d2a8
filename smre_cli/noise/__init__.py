"""Noise models, and estimating one from the data. Start with ``estimate.py``."""
