"""The report's headline results in sentences that can stand alone in a memo."""

from creditbayes.data.calendar import Calendar
from creditbayes.data.wording import counted, level_name, listed, once_in, percent
from creditbayes.inference.bank import unpack_bank
from creditbayes.models.latent.cycle_priors import has_the_reference_priors
from creditbayes.notes import with_code
from creditbayes.report.answer import Answer
from creditbayes.report.bank_text import diversification
from creditbayes.report.document import TextTable
from creditbayes.report.findings import Findings
from creditbayes.report.tables import amount
from creditbayes.risk.summary import Summary
from creditbayes.risk.tail.one_year import LEVEL


def answer_blocks(report: Findings, own_periods: Summary) -> list[str | TextTable]:
    """The first section. Without figures for one year, it has the best fit's `own_periods`."""
    answer = report.answer
    alarm = [] if report.answer_diagnosis.ok else ["DO NOT RELY ON THIS: the fit did not converge."]
    if answer.loss is None:
        return [*alarm, _without_a_year(report, own_periods)]
    short = [] if answer.loss_ttc is None else unpack_bank(answer.fit).on_short_history
    paragraphs = [
        _next_year(report),
        " ".join([_through_the_cycle(report), *short]),
        _basis(report),
        _model_risk(report),
    ]
    if report.portfolios is not None:
        paragraphs.insert(2, diversification(report.portfolios, is_capital=not answer.lgd_assumed))
    paragraphs.insert(2, _in_money(report))
    return [*alarm, *paragraphs[:2], _figures(answer), *filter(None, paragraphs[2:])]


def _in_money(report: Findings) -> str:
    a = report.answer
    if a.exposure is None or a.capital is None or a.lgd_assumed:
        return ""
    exposure = a.exposure

    def money(share: float) -> str:
        unit, name = (1e6, " million") if exposure >= 1e9 else (1, "")
        return amount(share * exposure / unit, exposure / unit) + name

    text = f"On an exposure of {money(1)}, that is capital of {money(a.capital)} for next year"
    text += "." if a.capital_ttc is None else f", and {money(a.capital_ttc)} through the cycle."
    if a.basel_k is None:
        return text
    rwa = money(12.5 * a.basel_k)
    return f"{text} Basel's is {money(a.basel_k)}, on risk-weighted assets of {rwa}."


def _shown(value: float | None) -> str:
    return "" if value is None else percent(value)


def _of_basel(a: Answer) -> str:
    return "" if a.level == LEVEL else " at 99.9%"


def _figures(a: Answer) -> TextTable:
    rows = [["Next year", *map(_shown, (a.expected_loss, a.loss, a.capital))]]
    if a.loss_ttc is not None and a.capital_ttc is not None:
        long_run = a.loss_ttc - a.capital_ttc, a.loss_ttc, a.capital_ttc
        rows.append(["Through the cycle", *map(percent, long_run)])
    if a.basel_k is not None:
        rows.append([f"Basel's K{_of_basel(a)}", "", "", percent(a.basel_k)])
    level = level_name(a.level)
    if a.lgd_assumed:
        return TextTable(
            ["One year", "Expected default rate", f"{level} rate"], [r[:3] for r in rows]
        )
    return TextTable(["One year", "Expected loss", f"{level} loss", "Capital"], rows)


def _next_year(report: Findings) -> str:
    a = report.answer
    start = f"Next year ({a.span}), starting from today's point in the cycle, the"
    if a.lgd_assumed:
        return (
            f"{start} default rate is expected to be {_shown(a.expected_loss)}, and exceeds "
            f"{_shown(a.loss)} {once_in(a.level)}."
        )
    text = (
        f"{start} loss is expected to be {_shown(a.expected_loss)} of exposure and exceeds "
        f"{_shown(a.loss)} {once_in(a.level)}, which calls for capital of {_shown(a.capital)}."
    )
    is_steady = a.capital and a.capital_ttc and abs(a.capital / a.capital_ttc - 1) < 0.1
    return (
        text if is_steady else f"{text} That is a point-in-time figure, and moves with the cycle."
    )


def _through_the_cycle(report: Findings) -> str:
    a = report.answer
    start = "Through the cycle, whatever its current state, a year's"
    if a.loss_ttc is None:
        text = f"{a.model} has no long run, so it gives no figure through the cycle"
    elif a.lgd_assumed:
        text = f"{start} default rate exceeds {percent(a.loss_ttc)} {once_in(a.level)}"
    else:
        text = (
            f"{start} loss exceeds {percent(a.loss_ttc)} of exposure {once_in(a.level)}, which "
            f"calls for capital of {_shown(a.capital_ttc)}"
        )
    if report.capital is None:
        return f"{text}. For Basel's capital beside ours, give an asset class and an LGD."
    text += f"; Basel's formula gives {_shown(a.basel_k)}{_of_basel(a)}."
    total = report.capital.iloc[-1]
    if abs(total["maturity_and_scaling"]) > 0.02 * total["basel_k"]:
        plain = percent(total["basel_k"] + total["maturity_and_scaling"])
        text += (
            f" Ours covers defaults alone; without its maturity and scaling, Basel's is {plain}."
        )
    return text


def _basis(report: Findings) -> str:
    a = report.answer
    fit = unpack_bank(a.fit)
    source = "at given parameters"
    if fit.sampled:
        length = counted(fit.data.sizes["period"], fit.calendar.unit)
        source = f"fitted to {length}, and include the uncertainty of its parameters"
    members = list(fit.portfolios.values())
    models = (
        listed(dict.fromkeys(own.model.name for own in members)) if fit.is_combined else a.model
    )
    sentences = [f"The figures come from {models}, {source}."]
    if fit.sampled and all(has_the_reference_priors(own.model) for own in members):
        sentences.append(
            "Its priors on the cycle are the reference ones, learned from 36 public histories."
        )
    if fit.sampled and report.assumptions is None:
        sentences.append(
            f"Point estimates alone would put next year's {level_name(a.level)} at "
            f"{_shown(a.plug_in)}."
        )
    if a.rho is not None and a.rho_interval is not None and not fit.is_combined:
        low, high = a.rho_interval
        text = f"The asset correlation is {a.rho:.3f} (90% interval {low:.3f} to {high:.3f})"
        if report.capital is not None:
            text += f", where Basel's is {report.capital['basel_rho'].iloc[-1]:.3f}"
        sentences.append(f"{text}.")
    sentences += a.conditions
    if report.settings["scenario"] is not None or report.settings["horizon"] != 1:
        sentences.append("The horizon and any scenario apply only to the section Loss.")
    return " ".join(sentences)


def _model_risk(report: Findings) -> str:
    on_own_periods = f"{report.answer.model} on {Calendar.of(report.data).unit}s"
    labels = {report.answer.model: on_own_periods}
    others = [
        f"{percent(loss)} under {labels.get(name, name)}"
        + ("" if report.diagnoses[name].ok else " (not converged)")
        for name, loss in report.answer.other_losses.items()
    ]
    if not others:
        return ""
    listed = " and ".join(filter(None, [", ".join(others[:-1]), others[-1]]))
    level = level_name(report.answer.level)
    return f"The range of model risk: next year's {level} figure is {listed}."


def _without_a_year(report: Findings, loss: Summary) -> str:
    conditions = " ".join(with_code(loss["notes"], "qualifier"))
    unit = Calendar.of(report.data).unit
    return (
        "There is no figure for one year; the warnings say why. Under "
        f"{report.best}, on {unit}s, the loss {loss.span()} alone is expected to be "
        f"{percent(loss['mean'])} of exposure, and exceeds {percent(loss['quantile'])} "
        f"{once_in(loss['level'])}. Do not set that beside a yearly figure. {conditions}"
    )
