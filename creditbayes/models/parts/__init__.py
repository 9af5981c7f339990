"""What models are made of. Each part serves both the PyMC graph and arrays of draws."""
