"""The confidence region: set systems, calibration, scanning and projection."""
