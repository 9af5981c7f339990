"""From a grid of cells to tidy rows, and from those to a Dataset."""
