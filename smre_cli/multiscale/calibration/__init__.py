"""Bounds from simulated noise, and their cache. Start with ``simulation.py``."""
