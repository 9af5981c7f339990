"""How far a change in some series moves all of them."""

from collections.abc import Callable

from creditbayes.models.base import Model, Scenario


def is_factor(name: str) -> bool:
    """Whether this is the factor, or one sector's."""
    return name.partition("[")[0] == "factor"


def can_shift(model: Model, driver: str) -> bool:
    """Whether the model's forecast takes a level of this driver for each path."""
    return model.takes_random_covariates or is_factor(driver)


def response(central: Callable[[Scenario], Scenario], changes: Scenario) -> Scenario:
    """The move in every path. `central` gives the paths at the median shocks, with some levels set.

    Setting a level also moves the other series by itself. So the change is measured from the same
    levels unchanged, and a change of zero moves nothing.
    """
    usual = central({})
    before = central({name: usual[name] + 0 * change for name, change in changes.items()})
    after = central({name: usual[name] + change for name, change in changes.items()})
    return {name: after[name] - before[name] for name in after}
