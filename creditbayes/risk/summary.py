"""The summary of a loss distribution."""

import math
from typing import Any

from creditbayes.data.wording import level_name, percent
from creditbayes.runtime.notebook import card


class Summary(dict[str, Any]):
    """A dict of a loss's figures that prints as a table."""

    def span(self) -> str:
        """The periods that the loss is for, in words."""
        periods = self["periods"]
        if "dates" in self:
            return f"from {self['dates']}"
        return f"in {periods[0]}" if len(periods) == 1 else f"over {periods[0]} to {periods[-1]}"

    def rows(self) -> dict[str, str]:
        """The figures as labelled text."""
        level = level_name(self["level"])
        error = "unknown" if math.isnan(self["mcse"]) else f"± {100 * self['mcse']:.2g}%"
        rows = {
            "Expected loss": percent(self["mean"]),
            f"{level} loss, with parameter uncertainty": percent(self["quantile"]),
            "  its Monte Carlo error": error,
            f"{level} loss at the point estimates (plug-in)": percent(self["plug_in"]),
            f"90% interval of the true {level} loss": " to ".join(map(percent, self["interval"])),
            f"Expected shortfall beyond {level}": percent(self["expected_shortfall"]),
        }
        if "concentration" in self:
            rows[f"Name concentration in the {level} loss"] = percent(self["concentration"])
        if "baseline_mean" in self:
            rows["Without the scenario: expected loss"] = percent(self["baseline_mean"])
            rows[f"Without the scenario: {level} loss"] = percent(self["baseline_quantile"])
        return rows

    def _repr_html_(self) -> str:
        return card(f"Loss {self.span()}, as a share of exposure", self.rows(), self["notes"])

    def __repr__(self) -> str:
        rows = self.rows()
        width = max(map(len, rows))
        lines = [f"  {label:<{width}}  {value}" for label, value in rows.items()]
        return "\n".join([f"Loss {self.span()}, as a share of exposure", *lines, *self["notes"]])
