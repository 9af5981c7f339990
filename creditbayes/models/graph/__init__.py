"""What ties arrays to PyMC: operations, custom distributions and descriptions of geometry."""
