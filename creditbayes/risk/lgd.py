"""The ways to give the LGD."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from creditbayes.errors import DataError, check_between
from creditbayes.priors import Parameter

_LGD = Parameter(None, 0, 1, dims=("bucket",), closed=(0, 1))


@dataclass(frozen=True)
class BetaLGD:
    """Tasche's LGD: Beta-distributed, and higher the deeper a borrower's default.

    `mean` is its long-run mean, one for all or one for each bucket, and its variance is
    `v` · mean · (1 − mean). It rises in bad years, with no parameter to estimate.
    """

    mean: Any
    v: float = 0.25

    def __post_init__(self) -> None:
        check_between("v", self.v, 0, 1)
        _LGD.given("lgd", _plain(self.mean))


def lgd_by_bucket(lgd: Any, buckets: list[str], held: np.ndarray) -> np.ndarray:
    """One LGD for each bucket. A mapping may leave out the buckets that are not `held`."""
    lgd = _plain(lgd)
    if isinstance(lgd, Mapping):
        empty = {bucket: 0.0 for bucket, used in zip(buckets, held, strict=True) if not used}
        lgd = empty | {str(bucket): value for bucket, value in lgd.items()}
    values = _LGD.given("lgd", lgd).on("lgd", {"bucket": buckets})
    if values.free:
        raise DataError("lgd takes a number, one for each bucket, or a BetaLGD; not a Prior.")
    return values.prior


def _plain(lgd: Any) -> Any:
    return lgd.to_dict() if isinstance(lgd, pd.Series) else lgd
