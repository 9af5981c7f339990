"""From a PyMC model to draws: the coordinates, the tape and the sampler."""
