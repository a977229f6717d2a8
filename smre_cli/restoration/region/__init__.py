"""From an observation to a calibrated problem. Start with ``preparation.py``."""
