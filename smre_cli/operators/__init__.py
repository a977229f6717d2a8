"""How an image becomes data: blur, matrices, PSFs and simulation. Start with ``convolution.py``."""
