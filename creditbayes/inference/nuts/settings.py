"""What the two routes share, such as how nutpie is run."""

from typing import Any

import numpy as np

from creditbayes.runtime.threads import cores

TUNE = 500
STATISTICS = ("diverging", "depth", "maxdepth_reached", "n_steps", "step_size", "energy", "logp")

type Sample = tuple[dict[str, np.ndarray], dict[str, np.ndarray]]
"""The model's variables with chains end to end, and the statistics by chain and draw."""


class Unsupported(Exception):
    """A graph has no tape. Nothing is wrong with it, and PyTensor can compile it."""


def nutpie_options(
    draws: int, chains: int, seed: int, acceptance: float, tune: int, adaptation: str
) -> dict[str, Any]:
    """Arguments of `nutpie.sample`, whose result goes to `wait_for`."""
    return {
        "draws": draws,
        "tune": tune,
        "chains": chains,
        "cores": min(chains, cores()),
        "seed": seed,
        "target_accept": acceptance,
        "adaptation": adaptation,
        "progress_bar": False,
        "blocking": False,  # A blocking call would return a part of the draws after an interrupt.
    }


def wait_for(running: Any) -> Any:
    """The whole trace. An interrupt stops the sampler."""
    try:
        return running.wait()
    except BaseException:
        running.cancel()
        raise
