"""Learn the priors that `reference_priors` returns, and write them into the package.

    python benchmarks/reference_priors.py

It needs all three families of `histories.py`, and takes about two minutes.
"""

import warnings

from histories import SHARED, learned

import creditbayes as cb
from creditbayes.models.latent.cycle_priors import REFERENCE_FILE

if __name__ == "__main__":
    if not SHARED.is_dir():
        raise SystemExit(f"Two of the three families of histories are missing from {SHARED}.")
    warnings.simplefilter("error", cb.ReliabilityWarning)  # No history may be left out.
    priors = learned()
    cb.save_priors(priors, REFERENCE_FILE)
    print(priors)
