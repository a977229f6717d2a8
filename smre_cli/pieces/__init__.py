"""The signals, planes or volumes of one file, and the tasks that restore each whole.

Start with ``layout.py``, then ``tasks.py``.
"""
