"""Scores for a restored image."""
