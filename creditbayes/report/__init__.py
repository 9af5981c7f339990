"""The whole analysis in one call, as text, plots and a page."""
