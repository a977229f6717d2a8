"""The default deconvolution: a penalised likelihood whose priors and strength the data choose."""
