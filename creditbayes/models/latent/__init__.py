"""Models of defaults that are driven by an unseen factor."""
