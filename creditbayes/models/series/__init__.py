"""Models of series whose factors are observed."""
