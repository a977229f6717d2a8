"""The papers' tables and figures, from a config. Start with ``run.py``."""
