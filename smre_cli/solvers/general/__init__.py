"""The papers' algorithms, for any regularizer and model. Most build on ``first_order.py``."""
