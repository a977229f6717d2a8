"""The fast solver for wavelets, curvelets and shearlets: ``frame_admm.py``."""
