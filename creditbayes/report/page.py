"""The report as one self-contained HTML page."""

import base64
import io
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import matplotlib.style
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from creditbayes.data.dataset import has_bucket_rates, is_counted
from creditbayes.errors import ConvergenceWarning, DataError
from creditbayes.inference.result import Unpacked, unpack
from creditbayes.report import plots
from creditbayes.report.document import Listing, Table, printable
from creditbayes.report.findings import Findings, every_fit, label_of
from creditbayes.report.plots.canvas import fill
from creditbayes.report.plots.timelines import usual_horizon
from creditbayes.report.text import sections

# Text stays text, so the browser's fonts cover every script. The salt makes the ids repeatable.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "creditbayes"}
_PHONE_INCHES = 4.6
_FOR_CORRELATION = ("asset_class", "turnover", "framework", "large_financial", "revolver")

type _Plan = tuple[str, Callable[..., Axes], str]
"""A figure's section key, the plot that takes `ax`, and its caption."""


@dataclass(frozen=True)
class _Picture:
    """A figure at two widths, as data URIs."""

    wide: str
    narrow: str
    alt: str
    caption: str


def render(report: Findings) -> str:
    """The page, with its style and figures inside it."""
    environment = Environment(
        loader=PackageLoader("creditbayes.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["printable"] = printable
    environment.tests["table"] = lambda block: isinstance(block, Table)
    environment.tests["listing"] = lambda block: isinstance(block, Listing)
    return environment.get_template("page.html").render(
        source=str(report.data.attrs.get("source", "")),
        sound=report.answer_diagnosis.ok,
        sections=sections(report),
        pictures=_pictures(report),
    )


def _pictures(report: Findings) -> dict[str, list[_Picture]]:
    """The figures that apply, by section key."""
    pictures = defaultdict(list)
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # The page opens with it.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        for key, plot, caption in (*_results(report), *_histories(report), *_estimates(report)):
            figure = Figure()
            try:
                ax = plot(ax=fill(figure))
            except DataError:
                continue
            wide = _data_uri(figure)
            figure.set_figwidth(_PHONE_INCHES)
            pictures[key].append(_Picture(wide, _data_uri(figure), _alt(ax), caption))
    return pictures


def _on_own_periods(report: Findings) -> str:
    """The answer's fit if it is on the data's own periods, and else the best that is."""
    label = label_of(report.answer, report.fits)
    return label if label in report.fits else report.best


def _histories(report: Findings) -> Iterator[_Plan]:
    name = _on_own_periods(report)
    fit = unpack(report.fits[name])
    settings = report.settings
    horizon = max(settings["horizon"], usual_horizon(fit.data))
    plot = partial(plots.history, fit.tree, horizon, seed=settings["seed"])
    fan = "The fan is the forecast for an infinitely fine book"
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
    yield "data", plot, f"The default rate of the whole book. {band} {fan}"
    lgd = f"The LGD, with the band and fan of {name}. Neither has the noise of single loans."
    yield "data", partial(plot, series="lgd"), lgd


def _estimates(report: Findings) -> Iterator[_Plan]:
    """The figures of the answer's fit, or of another where that lacks a parameter."""

    every = every_fit(report)
    names = sorted(every, key=lambda name: not every[name][1].ok)
    fits = {name: unpack(every[name][0]) for name in names}

    def having(quantity: Callable[[Unpacked], object]) -> list[str]:
        return [name for name, fit in fits.items() if quantity(fit) is not None][:1]

    def under(name: str) -> str:
        return f"under {name}" + ("" if every[name][1].ok else ", which did not converge")

    asked = {key: report.settings.get(key) for key in _FOR_CORRELATION}
    rules = {key: value for key, value in asked.items() if value is not None}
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


def _results(report: Findings) -> Iterator[_Plan]:
    yield "answer", partial(plots.answer, report.answer), ""
    together = "How closely each sector's factor moves with the others'."
    yield "sectors", partial(plots.sector_correlation, report.answer.fit), together
    shares = "A sector's capital is its part of the book's 99.9% loss, less its expected loss."
    yield "sectors", partial(plots.sector_shares, report.sectors), shares
    name = _on_own_periods(report)
    tail = f"The tail of the loss under {name}. The 99.9% loss is where it crosses 0.1%."
    yield "loss", partial(plots.loss_tail, report.losses[name]), tail
    if report.capital is not None:
        walk = "From Basel's capital to next year's, one assumption at a time."
        yield "capital", partial(plots.capital_walk, report.capital), walk


def _alt(ax: Axes) -> str:
    """The figure in words: its axes, and what its legend or its bars say."""
    axes = " against ".join(filter(None, (ax.get_ylabel(), ax.get_xlabel())))
    entries = ax.get_legend_handles_labels()[1] or [
        f"{' '.join(name.get_text().split())} {value.get_text()}"
        for name, value in zip(ax.get_yticklabels(), ax.texts, strict=True)
    ]
    return f"Chart of {axes}: {'; '.join(entries)}."


def _data_uri(figure: Figure) -> str:
    svg = io.BytesIO()
    # With a layout engine in place, savefig would draw the figure twice.
    ConstrainedLayoutEngine().execute(figure)
    figure.set_layout_engine(None)
    figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
