"""What each command does with one input: read, restore, write, record.

Start with ``restoring.py``. ``batch.py`` plans the files; ``streaming.py`` works through one's pieces.
"""
