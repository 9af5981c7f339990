"""Private maths on arrays: quadrature, filters, whitening and special functions."""
