"""Algorithms that find the simplest image in a region: one folder a family, one file a solver.

Start with ``solve.py``. ``loop.py`` owns stopping, and ``table.py`` says which solver fits what.
"""
