"""Scores against a truth, the audit against the data, and the papers' comparison methods.

Start with ``metrics.py`` or ``audit/verdict.py``.
"""
