"""What is wrong with a recording besides its noise."""
