"""Simulation studies: generated specimens, Monte Carlo tables and figures."""
