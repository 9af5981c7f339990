"""The classical estimates of ρ that a report sets beside the posterior's."""

from collections import defaultdict

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes import classical
from creditbayes.errors import DataError


def classical_estimates(data: xr.Dataset) -> pd.DataFrame:
    """Each method's estimate, or a note on why it has none."""
    methods = {
        "Maximum likelihood": (classical.mle, True),
        "Maximum likelihood, AR(1)": (lambda d: classical.mle(d, ar1=True), False),
        "Fitch's beta method": (classical.fitch, False),
        "Moments": (classical.moments, False),
    }
    rows = {}
    notes = defaultdict[str, list[str]](list)
    for label, (method, profile) in methods.items():
        try:
            estimate = method(data)
            rows[label] = [estimate.rho, *(estimate.interval() if profile else [np.nan] * 2)]
            remarks = list(estimate.notes)
        except DataError as error:
            rows[label], remarks = [np.nan] * 3, [str(error)]
        for remark in remarks:
            notes[remark].append(label)
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["rho", "5%", "95%"])
    lines = [f"{'; '.join(labels)}: {remark}" for remark, labels in notes.items()]
    table.attrs["notes"] = "\n".join(
        ["The classical interval is the profile likelihood's.", *lines]
    )
    return table
