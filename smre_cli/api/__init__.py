"""The Python calls: arrays in, a typed result out, nothing printed.

Start with ``restoring.py``. The package's own ``__init__.py`` lists what is public.
"""
