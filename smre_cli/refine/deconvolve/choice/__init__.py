"""Choosing priors and strengths on held-out data. Start with ``selection.py``."""
