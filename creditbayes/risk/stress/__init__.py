"""Losses under named scenarios, and what explains them."""
