"""The fast solvers for boxes and a function of the gradient: ``primal_dual.py`` and ``fourier_admm.py``."""
