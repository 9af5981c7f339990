"""Priors in a JSON file."""

import json
from collections.abc import Mapping
from typing import Any

from creditbayes.errors import DataError
from creditbayes.priors.prior import Prior, as_prior, stored
from creditbayes.runtime.files import PRIORS, PathLike, expanded, write_atomically

_FORM = '{"rho": {"family": "Beta", "alpha": 2, "beta": 10}}'


def save_priors(priors: Mapping[str, Any], path: PathLike) -> None:
    """Write priors as JSON, for `load_priors` and the commands' `--priors`.

    Parameters
    ----------
    priors : mapping
        `{parameter: Prior}`.
    path : path
        The file.

    Examples
    --------
    >>> cb.save_priors(cb.reference_priors(), "priors.json")
    """
    given = as_prior(priors)
    if not isinstance(given, Mapping) or not all(isinstance(p, Prior) for p in given.values()):
        raise DataError("save_priors needs one Prior for each parameter, as learn_priors gives.")
    content = {name: {"family": p.family, **stored(p)} for name, p in given.items()}
    write_atomically(path, f"{json.dumps(content, indent=2)}\n", PRIORS)


def load_priors(path: PathLike) -> dict[str, Prior]:
    """Read the priors that `save_priors` wrote.

    Parameters
    ----------
    path : path
        The file.

    Returns
    -------
    dict
        `{parameter: Prior}`, for a model's `priors`.

    Examples
    --------
    >>> cb.save_priors(cb.reference_priors(), "priors.json")
    >>> model = cb.CycleFactor(priors=cb.load_priors("priors.json"))
    """
    try:
        content = json.loads(expanded(path).read_bytes())
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the name.") from None
    except (ValueError, RecursionError):
        content = None
    entries = content.values() if isinstance(content, dict) else []
    if not entries or not all(isinstance(entry, dict) and "family" in entry for entry in entries):
        raise DataError(f"{path} holds no priors. It must be JSON of the form {_FORM}.")
    return {name: Prior(**entry) for name, entry in content.items()}
