"""What follows from a PyMC graph alone: the likelihood, forecasts and simulated histories."""
