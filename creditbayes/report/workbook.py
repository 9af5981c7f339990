"""A report as the sheets of a workbook."""

import pandas as pd

from creditbayes.notes import notes_in
from creditbayes.report.answer import Answer
from creditbayes.report.export import Sheet
from creditbayes.report.findings import Findings, every_fit
from creditbayes.report.headings import NUMBER, SHARE, Heading
from creditbayes.report.tables import own_headings, posterior_table

_SHARES = {
    "expected_loss": "Next year's expected loss",
    "loss": "Next year's VaR",
    "capital": "Next year's capital: the VaR less the expected loss",
    "loss_ttc": "The VaR through the cycle",
    "capital_ttc": "Capital through the cycle, to set beside Basel's K",
    "basel_k": "Basel's K",
    "plug_in": "Next year's VaR at the point estimates",
}
_RATES = {
    "expected_loss": "Next year's expected default rate, as no LGD was given",
    "loss": "Next year's default rate at the confidence level",
    "capital": "Next year's unexpected default rate: that less the expected one",
    "loss_ttc": "The default rate at the confidence level, through the cycle",
    "capital_ttc": "The unexpected default rate through the cycle",
    "plug_in": "Next year's default rate at the confidence level, at the point estimates",
}
_NO_LGD = (
    "No LGD was given, so these are default rates. Rows and columns keep their usual names for "
    "programs, but none is a loss or capital."
)
_RATE_HEADINGS = {
    "expected_loss": Heading("Expected default rate", SHARE),
    "loss": Heading("Default rate at the confidence level", SHARE),
    "capital": Heading("Unexpected default rate", SHARE),
    "stand_alone": Heading("Stand-alone unexpected default rate", SHARE),
    "contribution": Heading("Contribution to the unexpected default rate", SHARE),
}
_OTHERS = {"model": "The model", "rho": "The asset correlation", "level": "The confidence level"}
_UNITS = (
    "Rates and losses are fractions of exposure. Columns that end in _amount are in the loans' "
    "currency. On the sheet capital, margin_of_conservatism is the PD's 95% point over its median. "
    "On the sheet grades, margin is the PD's 90% point less its median."
)


def _results(answer: Answer) -> Sheet:
    figures = {k: v for k, v in answer.to_dict().items() if isinstance(v, str | float)}
    table = pd.DataFrame(figures.items(), columns=["figure", "value"])
    if answer.exposure is not None and not answer.lgd_assumed:
        table["amount"] = answer.exposure * table["value"][table["figure"].isin(_SHARES)]
    table["meaning"] = table["figure"].map((_RATES if answer.lgd_assumed else _SHARES) | _OTHERS)
    return Sheet(table, row_formats={"value": [NUMBER if k == "rho" else SHARE for k in figures]})


def sheets(report: Findings) -> dict[str, Sheet]:
    """Figures stay numbers. Rates and losses are fractions."""
    estimates = {name: posterior_table(fit) for name, (fit, _) in every_fit(report).items()}
    tables = {
        "portfolios": report.portfolios,
        "correlations": report.correlations,
        "capital": report.capital,
        "assumptions": report.assumptions,
        "grades": report.grades,
        "estimates": pd.concat(estimates, names=["fit", "parameter"]),
    }
    notes = report.answer.conditions if report.capital is None else notes_in(report.capital.attrs)
    on_units = [_UNITS, _NO_LGD] if report.answer.lgd_assumed else [_UNITS]
    as_rates = _RATE_HEADINGS if report.answer.lgd_assumed else {}
    return {
        "results": _results(report.answer),
        "warnings": Sheet.of_lines("warning", report.warnings),
        **{k: Sheet.of(t, own_headings(t) | as_rates) for k, t in tables.items() if t is not None},
        "notes": Sheet.of_lines("note", [*dict.fromkeys([*on_units, *notes, *report.notes])]),
    }
