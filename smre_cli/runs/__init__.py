"""What each command does with one input: read, restore, write, record.

Start with ``restoring.py``. ``batch.py`` plans the files, and ``streaming.py`` works through one file's pieces.
"""
