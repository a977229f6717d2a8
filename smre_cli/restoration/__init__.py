"""Settings, and one array from data to Result. Start with ``restore.py``."""
