"""From a solver's image to a checked Result and its remarks. Start with ``assemble.py``."""
