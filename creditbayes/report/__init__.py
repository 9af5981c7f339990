"""The whole analysis in one call, as text, plots and a page."""

import lazy_loader

__getattr__ = lazy_loader.attach(__name__, ["plots"])[0]  # For `creditbayes.plots`.
