"""A penalised likelihood whose priors and strength the data choose. Start with ``deblur.py``."""
