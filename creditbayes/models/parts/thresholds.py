"""Each bucket's default threshold ν, and its long-run PD."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtri

from creditbayes.errors import DataError
from creditbayes.models.graph.backend import ARRAYS, Backend, Function, Value, Values
from creditbayes.models.parts.cycle import Cycle
from creditbayes.numerics.mixture import Mixture
from creditbayes.priors import Parameter, Prior

PD = Parameter(None, 0, 1, dims=("bucket",))
THRESHOLD = Parameter(dims=("bucket",))


@dataclass(frozen=True)
class Thresholds:
    """ν_b = level + spread_b, and pd_b = Φ(ν_b)."""

    level: Prior
    spread: Prior

    probability: ClassVar[str] = "pd"
    """The name of Φ(ν)."""
    either: ClassVar[tuple[str, ...]] = ()
    """Essentials of which one gives the other, by `complete`."""

    def checked(self, priors: Mapping[str, Any]) -> Mapping[str, Any]:
        """A user's priors under the names of its unknowns."""
        if "pd" in priors and {"level", "spread"} & set(priors):
            raise DataError("A prior on pd replaces level and spread. Give one or the others.")
        return priors

    def parameters(self, given: Collection[str]) -> dict[str, Parameter]:
        """Its unknowns. A user's prior on `pd`, if `given`, takes the place of both."""
        if "pd" in given:
            return self.essentials()
        return {"level": Parameter(self.level), "spread": Parameter(self.spread, dims=("bucket",))}

    def essentials(self) -> dict[str, Parameter]:
        """What the equations read."""
        return {"pd": PD}

    def derive(self, xp: Backend, p: Values) -> dict[str, Value]:
        """ν and the PD, if they are made of a level and a spread."""
        if "level" not in p:
            return {}
        threshold = xp.aligned(p["level"], 2) + p["spread"]
        return {"threshold": threshold, "pd": xp.ndtr(threshold)}

    def addends(self, buckets: int) -> dict[str, np.ndarray]:
        """Each variable that ν may be a sum of, with the matrix that takes it to the buckets."""
        each = np.eye(buckets)
        return {"level": np.ones((buckets, 1)), "spread": each, "threshold": each}

    def value(self, xp: Backend, p: Values) -> Value:
        """ν."""
        if "threshold" in p:
            return p["threshold"]
        return xp.ndtri(xp.clip(p["pd"], 1e-300, 1 - 1e-16))

    def complete(self, draws: Values, cycle: Cycle, loading: Value) -> dict[str, Value]:
        """What the draws lack, where asset values have this `loading` on the cycle."""
        return {}

    def asset_quantile(self, draws: Values, cycle: Cycle, loading: Value) -> Function:
        """From long-run PDs to their ν."""
        return ndtri

    def cautions(self, given: Collection[str]) -> list[str]:
        """What to say of the user's priors."""
        return []


@dataclass(frozen=True)
class TailThresholds(Thresholds):
    """The same ν where the factor is not normal, so that Φ(ν), `normal_pd`, is not the PD."""

    probability = "normal_pd"
    either = ("pd", "threshold")

    def checked(self, priors: Mapping[str, Any]) -> Mapping[str, Any]:
        priors = {"normal_pd" if name == "pd" else name: prior for name, prior in priors.items()}
        ways = [{"normal_pd"}, {"threshold"}, {"level", "spread"}]
        if sum(not way.isdisjoint(priors) for way in ways) > 1:
            raise DataError("Give priors on only one of: pd, threshold, or level and spread.")
        return priors

    def parameters(self, given: Collection[str]) -> dict[str, Parameter]:
        if "threshold" in given:
            return {"threshold": THRESHOLD}
        return {"normal_pd": PD} if "normal_pd" in given else super().parameters(())

    def essentials(self) -> dict[str, Parameter]:
        return {"pd": PD, "threshold": THRESHOLD}

    def derive(self, xp: Backend, p: Values) -> dict[str, Value]:
        if "normal_pd" in p:
            return {"threshold": super().value(xp, {"pd": p["normal_pd"]})}
        return {"threshold": super().derive(xp, p)["threshold"]} if "level" in p else {}

    def complete(self, draws: Values, cycle: Cycle, loading: Value) -> dict[str, Value]:
        """pd_b = P(asset value < ν_b) in the long run, or the ν that gives a PD."""
        if "threshold" in draws:
            return {"pd": _long_run(draws, cycle).diluted_cdf(draws["threshold"], loading)}
        return {"threshold": self.asset_quantile(draws, cycle, loading)(draws["pd"])}

    def asset_quantile(self, draws: Values, cycle: Cycle, loading: Value) -> Function:
        long_run = cache(lambda: _long_run(draws, cycle))
        return lambda pds: long_run().diluted_quantile(pds, loading)

    def cautions(self, given: Collection[str]) -> list[str]:
        if "normal_pd" not in given:
            return []
        return [
            "What was given for pd applies to normal_pd, which is Φ(threshold). Heavy tails "
            "lift a good grade's long-run pd above it."
        ]


@dataclass(frozen=True)
class PooledGrades(TailThresholds):
    """ν_sg = level + spread_g + offset_s + own_sg, for sector s and grade g.

    The `anchors` hold each bucket's sector and grade.
    """

    offset: Prior
    own: Prior
    anchors: Mapping[str, Any]

    def checked(self, priors: Mapping[str, Any]) -> Mapping[str, Any]:
        for name in {"pd", "normal_pd", "threshold"} & set(priors):
            raise DataError(
                f"A prior on {name} would undo pool_grades. Give priors on level, spread, offset "
                "or own, or leave pool_grades out."
            )
        return priors

    def parameters(self, given: Collection[str]) -> dict[str, Parameter]:
        return {
            "level": Parameter(self.level),
            "spread": Parameter(self.spread, dims=("grade",)),
            "offset": Parameter(self.offset, dims=("sector",)),
            "own": Parameter(self.own, dims=("bucket",)),
        }

    def derive(self, xp: Backend, p: Values) -> dict[str, Value]:
        if "level" not in p:
            return {}
        spread = p["spread"][..., xp.indices(np.asarray(self.anchors["grade"]))]
        offset = p["offset"][..., xp.indices(np.asarray(self.anchors["member"]))]
        return {"threshold": xp.aligned(p["level"], 2) + spread + offset + p["own"]}

    def addends(self, buckets: int) -> dict[str, np.ndarray]:
        grade, sector = (self.anchors[name] for name in ("grade", "member"))
        return {
            "level": np.ones((buckets, 1)),
            "spread": np.eye(max(grade) + 1)[grade],
            "offset": np.eye(max(sector) + 1)[sector],
            "own": np.eye(buckets),
        }


def _long_run(draws: Values, cycle: Cycle) -> Mixture:
    p = {name: ARRAYS.aligned(draws[name], 2) for name in cycle.parameters()}
    return cycle.shocks.mixture(*cycle.stationary_shape(p))
