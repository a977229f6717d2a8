"""Noise models, their estimation, and pixels that no model explains."""
