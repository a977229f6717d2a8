"""Measures of how complicated an image is."""
