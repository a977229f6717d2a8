"""The confidence region: its sets, their bounds, the scan and the projection. Start with ``region.py``."""
