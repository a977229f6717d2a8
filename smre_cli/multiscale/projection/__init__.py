"""Projecting a residual onto the boxes that it violates. Start with ``working_set.py``."""
