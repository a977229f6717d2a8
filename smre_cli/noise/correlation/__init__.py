"""Noise that neighbours share. Start with ``spectrum.py``."""
