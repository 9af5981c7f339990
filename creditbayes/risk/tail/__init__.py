"""Far quantiles of the loss, and Basel's beside them."""
