"""How an image becomes data: identity, convolution and PSFs."""
