"""The report as one self-contained HTML page."""

from collections.abc import Callable, Iterator
from functools import partial

from creditbayes.data.dataset import has_bucket_rates, is_counted
from creditbayes.data.wording import level_name
from creditbayes.formulas.basel import ASSET_CLASSES
from creditbayes.inference.result import FittedModel, unpack
from creditbayes.report import plots
from creditbayes.report.findings import Findings, every_fit, label_of
from creditbayes.report.markup import Plan, page
from creditbayes.report.plots.timelines import usual_horizon
from creditbayes.report.text import sections

_MOST_HISTORIES = 8
_FOR_CORRELATION = ("asset_class", "turnover", "framework", "large_financial", "revolver")


def render(report: Findings) -> str:
    """The page, with its style and figures inside it."""
    if report.portfolios is None:
        plans = [*_results(report), *_histories(report), *_estimates(report)]
    else:
        plans = [*_results(report), *_of_portfolios(report)]
    sound = report.answer_diagnosis.ok
    source = str(report.data.attrs.get("source", ""))
    return page("Credit risk report", source, sections(report), plans, sound=sound)


def _of_portfolios(report: Findings) -> Iterator[Plan]:
    yield "portfolios", partial(plots.portfolios, report.portfolios), ""
    for name in list(report.fits)[1:][:_MOST_HISTORIES]:
        plot = partial(plots.history, report.fits[name], seed=report.settings["seed"])
        yield "data", plot, f"{name}: the default rate, the fitted band and the forecast."


def _on_own_periods(report: Findings) -> str:
    """The headline results' fit if it is on the data's own periods, and else the best that is."""
    label = label_of(report.answer, report.fits)
    return label if label in report.fits else report.best


def _histories(report: Findings) -> Iterator[Plan]:
    name = _on_own_periods(report)
    fit = unpack(report.fits[name])
    settings = report.settings
    horizon = max(settings["horizon"], usual_horizon(fit.data))
    plot = partial(plots.history, fit.tree, horizon, seed=settings["seed"])
    fan = "The fan is the forecast for an infinitely granular portfolio"
    fan += ", weighted by the last period's obligors." if is_counted(fit.data) else "."
    fan += " Its buckets count equally." * has_bucket_rates(fit.data)
    if settings["scenario"] is not None:  # The report keeps only a description of it.
        fan += " It is drawn without this report's scenario, which the loss figures do use."
    if fit.model.covariates and not fit.model.takes_random_covariates:
        fan += " In it, the covariates stay at their last values."
    band = (
        f"The band is what {name} predicts for each period from those before it, with the "
        "parameters fitted to the whole history."
    )
    yield "data", plot, f"The default rate of the whole portfolio. {band} {fan}"
    lgd = f"The LGD, with the band and fan of {name}. Neither has the noise of single loans."
    yield "data", partial(plot, series="lgd"), lgd


def _estimates(report: Findings) -> Iterator[Plan]:
    """The figures of the headline results' fit, or of another where that lacks a parameter."""

    every = every_fit(report)
    names = sorted(every, key=lambda name: not every[name][1].ok)
    fits = {name: unpack(every[name][0]) for name in names}

    def having(quantity: Callable[[FittedModel], object]) -> list[str]:
        return [name for name, fit in fits.items() if quantity(fit) is not None][:1]

    def under(name: str) -> str:
        return f"under {name}" + ("" if every[name][1].ok else ", which did not converge")

    asked = {key: report.settings.get(key) for key in _FOR_CORRELATION}
    rules = {key: value for key, value in asked.items() if value is not None}
    rules = rules if rules.get("asset_class") in ASSET_CLASSES else {}
    for name in having(lambda fit: fit.asset_correlation):
        caption = f"The asset correlation {under(name)}."
        if rules:
            caption += f" Basel's is for the class {rules['asset_class']}, at each bucket's PD."
        yield "posteriors", partial(plots.correlation, fits[name].tree, **rules), caption
    for name in having(lambda fit: fit.long_run_pd):
        if fits[name].data.sizes.get("bucket", 1) > 1:
            caption = f"Each bucket's long-run PD {under(name)}."
            yield "posteriors", partial(plots.pd_by_bucket, fits[name].tree), caption
    for name in having(lambda fit: fit.factor_path):
        caption = f"The credit cycle {under(name)}. Defaults are high when the factor is low."
        yield "posteriors", partial(plots.factor, fits[name].tree), caption


def _results(report: Findings) -> Iterator[Plan]:
    yield "answer", partial(plots.answer, report.answer), ""
    level = report.answer.level
    loss = f"{level_name(level)} loss"
    shares = f"A sector's capital is its part of the portfolio's {loss}, less its expected loss."
    if report.portfolios is None:
        together = "How closely each sector's factor moves with the others'."
        yield "sectors", partial(plots.sector_correlation, report.answer.fit), together
        yield "sectors", partial(plots.sector_shares, report.sectors), shares
    name = _on_own_periods(report)
    chance = level_name(1 - level)
    tail = f"The tail of the loss under {name}. The {loss} is where it crosses {chance}."
    yield "loss", partial(plots.loss_tail, report.losses[name], level=level), tail
    if report.capital is not None:
        walk = "From Basel's capital to next year's, one assumption at a time."
        yield "capital", partial(plots.capital_walk, report.capital), walk
