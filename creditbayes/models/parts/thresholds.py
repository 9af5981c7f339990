"""Each bucket's default threshold ν, and its long-run PD."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar

from creditbayes.models.graph.backend import Backend, Value, Values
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

    def value(self, xp: Backend, p: Values) -> Value:
        """ν."""
        if "threshold" in p:
            return p["threshold"]
        return xp.ndtri(xp.clip(p["pd"], 1e-300, 1 - 1e-16))


@dataclass(frozen=True)
class TailThresholds(Thresholds):
    """The same ν where the factor is not normal, so that Φ(ν), `normal_pd`, is not the PD."""

    probability = "normal_pd"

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
