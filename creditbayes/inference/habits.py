"""What to tell someone who passes one of PyMC's keywords."""

import inspect
from collections.abc import Callable
from functools import wraps

from creditbayes.errors import DataError

_OURS = {"random_seed": "seed", "rng": "seed", "progressbar": "progress", "samples": "draws"}
_OWN_SAMPLER = (
    "To choose that, run pm.sample on model.build(data), and give its result to from_pymc."
)
_ADVICE = {
    **dict.fromkeys(["nuts_sampler", "step", "init", "initvals", "max_treedepth"], _OWN_SAMPLER),
    **dict.fromkeys(["backend", "compile_kwargs", "discard_tuned_samples"], _OWN_SAMPLER),
    **dict.fromkeys(["nuts", "nuts_sampler_kwargs"], "Give fit target_accept= and tune=."),
    **dict.fromkeys(["target_accept", "tune"], "Only fit takes it."),
    **dict.fromkeys(["cores", "blas_cores"], "It uses the cores that it has. Leave it out."),
    **dict.fromkeys(
        ["idata_kwargs", "return_inferencedata", "extend_inferencedata", "var_names"],
        "It gives a new DataTree with every variable, and a fit has its log_likelihood. Leave it "
        "out.",
    ),
}


class KeywordError(DataError, TypeError):
    """A keyword that the function does not take."""


def naming_ours[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Refuse a keyword of PyMC's with a message that names ours."""
    taken = inspect.signature(function).parameters
    advice = _ADVICE | {
        theirs: f"Use {ours}= instead." for theirs, ours in _OURS.items() if ours in taken
    }

    @wraps(function)
    def checked(*arguments: P.args, **options: P.kwargs) -> R:
        remedies = [
            f"{function.__name__} does not take {name}=. {advice[name]}"
            for name in options
            if name in advice and name not in taken
        ]
        if remedies:
            raise KeywordError(" ".join(remedies))
        return function(*arguments, **options)

    return checked
