"""Algorithms that find the simplest image in a region."""
