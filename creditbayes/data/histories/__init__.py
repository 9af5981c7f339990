"""A plain table to the Dataset of a default history."""
