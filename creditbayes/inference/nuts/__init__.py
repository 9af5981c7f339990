"""From a PyMC model to draws: the coordinates, compiling and the sampler."""
