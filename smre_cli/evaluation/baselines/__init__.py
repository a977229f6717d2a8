"""The methods that the papers compare the SMRE with. Each takes an array and returns one of its shape."""
