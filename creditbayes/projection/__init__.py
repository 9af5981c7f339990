"""From a fit and a scenario to weighted future paths, with every note on them."""
