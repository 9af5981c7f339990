"""A stress test as one self-contained HTML page."""

from functools import partial

from creditbayes.inference.bank import unpack_bank
from creditbayes.report import plots
from creditbayes.report.markup import Plan, page
from creditbayes.report.stress_text import stress_sections
from creditbayes.risk.stress.outcome import Outcome

_FIGURES = {
    "default_rate": (
        "answer",
        "The default rate: the history, and each scenario with its 90% interval.",
    ),
    "drivers": ("drivers", ""),
    "cumulative_loss": ("periods", "The cumulative loss, with its 90% interval."),
}


def render(test: Outcome) -> str:
    """The page, with its style and figures inside it."""
    fit = unpack_bank(test.fit)
    plans: list[Plan] = [
        (key, partial(plots.stress, test, series), caption)
        for series, (key, caption) in _FIGURES.items()
    ]
    source = str(fit.data.attrs.get("source", ""))
    return page("Credit stress test", source, stress_sections(test), plans, sound=not fit.problems)
