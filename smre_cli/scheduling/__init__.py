"""Processes, Dask and memory. It knows tasks, not images.

Start with ``flows.py``.
"""
