"""What each column means, and in which unit: all from one description of its role."""
