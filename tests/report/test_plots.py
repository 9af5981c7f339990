"""What each plot draws."""

from itertools import pairwise

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from scipy.special import ndtr, ndtri
from scipy.stats import beta, binom

import creditbayes as cb
from creditbayes.diagnostics.backtesting import Backtest
from creditbayes.report.plots.canvas import fill

RATES = [0.010, 0.014, 0.030, np.nan, 0.020, 0.012, 0.008, 0.011]
YEARS = np.arange(2001, 2009)


@pytest.fixture
def ax():
    return fill(FigureCanvasAgg(Figure()).figure)


def rates_fit():
    data = cb.read(pd.DataFrame({"period": YEARS, "default_rate": RATES}), units="fraction")
    return cb.fix(cb.AR1Factor(), data, pd=0.015, rho=0.1, theta=0.8)


def with_draws(fit, **draws):
    """The fit with these draws in its posterior."""
    posterior = fit["posterior"].to_dataset().isel(draw=[0] * 2000).assign_coords(draw=range(2000))
    fit["posterior"] = posterior.assign({k: (posterior[k].dims, v[None]) for k, v in draws.items()})
    return fit


def drawn(ax, label):
    (artist,) = (a for a in ax.get_children() if str(a.get_label()).startswith(label))
    return artist


def band_at(ax, label, year):
    """The band's ends in one year; None in a gap."""
    for path in drawn(ax, label).get_paths():
        for (x0, low), (x1, _) in pairwise(path.vertices):
            if x0 < year < x1:
                return low, next(b[1] for a, b in pairwise(path.vertices) if b[0] < year < a[0])
    return None


def test_history_draws_the_data_and_keeps_its_gap(ax):
    assert cb.plots.history(rates_fit(), seed=1, ax=ax) is ax
    np.testing.assert_array_equal(drawn(ax, "Observed").get_data(), [YEARS, RATES])
    assert band_at(ax, "Fitted", 2004) is None
    assert (ax.get_xlabel(), ax.get_ylabel()[:15]) == ("Year", "Default rate (%")


@pytest.mark.parametrize(("year", "last", "steps"), [(2003, 0.014, 1), (2005, 0.03, 2)])
def test_the_band_is_the_forecast_from_the_last_observed_period(ax, year, last, steps):
    cb.plots.history(rates_fit(), 0, seed=1, ax=ax)
    centre, memory = ndtri(0.015) / 0.9**0.5, 0.8**steps
    spread = (0.1 / 0.9 * (1 - memory**2)) ** 0.5 * ndtri([0.05, 0.95])
    expected = ndtr(centre + memory * (ndtri(last) - centre) + spread)
    assert band_at(ax, "Fitted", year) == pytest.approx(expected, rel=0.04)


def test_the_band_of_counts_has_binomial_noise(ax):
    data = pd.DataFrame({"period": YEARS, "obligors": 200, "defaults": 10})
    cb.plots.history(cb.fix(cb.SingleFactor(), data, pd=0.05, rho=1e-6), 0, seed=1, ax=ax)
    expected = binom.ppf([0.05, 0.95], 200, 0.05) / 200
    assert band_at(ax, "Fitted", 2005) == pytest.approx(expected, abs=0.0051)


def test_the_band_of_a_persistent_model_follows_the_counts(ax):
    data = pd.DataFrame({"period": YEARS, "obligors": 5000, "defaults": [25] * 4 + [400] * 4})
    cb.plots.history(cb.fix(cb.AR1Factor(), data, pd=0.03, rho=0.2, theta=0.95), 0, seed=1, ax=ax)
    assert band_at(ax, "Fitted", 2005)[1] < 0.02 < band_at(ax, "Fitted", 2007)[0]


def test_the_fan_is_the_forecast_under_the_scenario(ax):
    cb.plots.history(rates_fit(), 2, scenario={"factor": [-2, -1]}, seed=1, ax=ax)
    x, y = drawn(ax, "Scenario median").get_data()
    assert list(x) == [2008.5, 2009.5, 2009.5, 2010.5]
    assert y[::2] == pytest.approx(cb.formulas.conditional_pd(0.015, 0.1, np.array([-2, -1])))


def test_history_of_the_lgd(ax):
    lgd = np.linspace(0.3, 0.5, 8)
    data = pd.DataFrame({"period": YEARS, "obligors": 900, "defaults": 20, "lgd": lgd})
    link = {"factor_correlation": 0.5, "cover": -0.6, "cover_scale": 0.2}
    fit = cb.fix(cb.CorrelatedLGD(), data, pd=0.02, rho=0.1, **link)
    cb.plots.history(fit, series="lgd", seed=1, ax=ax)
    assert drawn(ax, "Observed").get_ydata() == pytest.approx(lgd)
    assert band_at(ax, "Fitted", 2005) == pytest.approx(band_at(ax, "Forecast, ", 2009), abs=0.03)


def test_a_short_quarterly_history_names_its_quarters(ax):
    data = pd.DataFrame({"period": ["2020Q3", "2020Q4", "2021Q1"], "obligors": 99, "defaults": 2})
    cb.plots.history(cb.fix(cb.SingleFactor(), data, pd=0.02, rho=0.1), 1, seed=1, ax=ax)
    assert [t.get_text() for t in ax.get_xticklabels()] == ["2020Q3", "2020Q4", "2021Q1", "2021Q2"]
    assert ax.get_ylabel() == "Default rate (% a quarter)"


def test_factor_is_the_one_implied_by_the_rates(ax):
    cb.plots.factor(rates_fit(), ax=ax)
    path = drawn(ax, "At the given").get_ydata()
    assert cb.formulas.conditional_pd(0.015, 0.1, path[:3]) == pytest.approx(RATES[:3])


def test_correlation_draws_both_densities_and_basel_s_range(ax):
    model = cb.SingleFactor(priors={"rho": cb.Prior("Beta", alpha=2, beta=10)})
    fit = cb.fix(model, pd=[0.001, 0.1], rho=0.1)
    cb.plots.correlation(
        with_draws(fit, rho=beta.ppf(np.linspace(0, 1, 2002)[1:-1], 20, 180)), "corporate", ax=ax
    )
    for label, law in (("Prior", beta(2, 10)), ("Posterior", beta(20, 180))):
        x, density = drawn(ax, label).get_data()
        assert density == pytest.approx(law.pdf(x), abs=0.05 * density.max())
    assert drawn(ax, "Basel").get_label() == "Basel, 0.121 to 0.234"


def test_a_prior_with_a_spike_at_zero_does_not_dwarf_the_posterior(ax):
    model = cb.SingleFactor(priors={"rho": cb.Prior("Beta", alpha=0.5, beta=4)})
    draws = beta.ppf(np.linspace(0, 1, 2002)[1:-1], 4, 40)
    cb.plots.correlation(with_draws(cb.fix(model, pd=0.01, rho=0.1), rho=draws), ax=ax)
    assert 0.5 < drawn(ax, "Posterior").get_ydata().max() / ax.get_ylim()[1] < 1


def test_a_given_correlation_is_a_line_and_basel_s_uses_the_yearly_pd(ax):
    data = pd.DataFrame({"period": ["2020Q3", "2020Q4"], "obligors": 99, "defaults": 2})
    cb.plots.correlation(cb.fix(cb.SingleFactor(), data, pd=0.005, rho=0.1), "corporate", ax=ax)
    basel = cb.formulas.irb_correlation(1 - (97 / 99) ** 4, "corporate")
    both = 0.005**2 + 0.005 * 0.995 * cb.formulas.default_correlation(0.005, 0.1)
    survival = 0.995**4
    variance = (0.99 + both) ** 4 - survival**2
    ours = cb.formulas.asset_correlation(1 - survival, variance / survival / (1 - survival))
    assert ax.lines[0].get_xdata()[0] == pytest.approx(ours, rel=0.02)
    assert ax.lines[1].get_xdata()[0] == pytest.approx(basel)


def test_correlation_by_bucket(ax):
    fit = cb.fix(cb.SingleFactor(correlation="bucket"), pd=[0.01, 0.1], rho=[0.1, 0.2])
    rho = np.linspace([0.05, 0.1], [0.15, 0.3], 2000)
    cb.plots.correlation(with_draws(fit, rho=rho), "residential_mortgage", ax=ax)
    assert drawn(ax, "Posterior").get_xdata() == pytest.approx([0.1, 0.2])
    assert drawn(ax, "Basel").get_xdata() == pytest.approx([0.15, 0.15])
    assert len(drawn(ax, "Prior").get_xdata()) == 2


def test_pd_by_bucket_marks_a_bucket_without_defaults(ax):
    data = pd.DataFrame(
        {"period": [2001, 2002] * 2, "bucket": [*"AABB"], "obligors": 100, "defaults": [0, 0, 4, 8]}
    )
    cb.plots.pd_by_bucket(cb.fix(cb.SingleFactor(), data, pd=[0.001, 0.05], rho=0.1), ax=ax)
    assert drawn(ax, "Given").get_xdata() == pytest.approx([0.001, 0.05])
    assert drawn(ax, "Observed").get_xydata().tolist() == [[0.06, 1]]
    assert list(drawn(ax, "No defaults").get_ydata()) == [0]
    assert ax.get_xlabel() == "Long-run PD (% a year, log scale)"


def test_bucket_names_stay_text(ax):
    names = ["<b>A&B", "=1+1", "$x$", r"$\nonsense{$"]
    cb.plots.pd_by_bucket(cb.fix(cb.SingleFactor(), pd=dict.fromkeys(names, 0.01), rho=0.1), ax=ax)
    ax.figure.draw_without_rendering()
    shown = [(text.get_text(), text.get_parse_math()) for text in ax.get_yticklabels()]
    assert shown == [(name, False) for name in names]


@pytest.mark.parametrize("own_figure", [True, False])
def test_many_long_names_neither_clip_nor_collide(ax, own_figure):
    ax = ax if own_figure else FigureCanvasAgg(Figure(layout="constrained")).figure.add_subplot()
    pds = {f"{'Commercial property ' * 3}{i}{' and more' * 5}": 0.01 for i in range(200)}
    cb.plots.pd_by_bucket(cb.fix(cb.SingleFactor(), pd=pds, rho=0.1), ax=ax)
    ax.figure.draw_without_rendering()
    texts = ax.get_yticklabels()
    boxes = [text.get_window_extent() for text in texts]
    assert len({text.get_text() for text in texts}) == (200 if own_figure else len(texts))
    assert all(box.x0 >= 0 for box in boxes)
    assert all(above.y0 >= below.y1 for above, below in pairwise(boxes))


def test_loss_tail_marks_both_quantiles_and_the_interval(ax):
    fit = with_draws(cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1), rho=np.linspace(0.02, 0.3, 2000))
    loss = cb.predict_loss(fit, lgd=0.5, seed=1)
    cb.plots.loss_tail(loss, ax=ax)
    x, y = drawn(ax, "Predictive").get_data()
    assert y == pytest.approx(loss.exceedance(x))
    assert drawn(ax, "99.9%").get_xydata().tolist() == [[loss.quantile(0.999), 0.001]]
    assert drawn(ax, "Plug-in").get_xydata().tolist() == [[loss.plug_in(), 0.001]]
    assert tuple(drawn(ax, "90% interval").get_xdata()) == loss.interval()
    assert ax.get_yscale() == "log"


def test_capital_walk_joins_basel_s_figure_to_ours(ax):
    table = cb.capital(rates_fit(), "corporate", lgd=0.45, seed=1)
    cb.plots.capital_walk(table, ax=ax)
    *steps, ours = ((bar.get_x(), bar.get_x() + bar.get_width()) for bar in ax.patches)
    assert steps[0] == pytest.approx((0, table["basel_k"].iloc[-1]))
    assert all(a[1] == pytest.approx(b[0]) for a, b in pairwise(steps))
    assert ours == pytest.approx((0, steps[-1][1]))


def test_backtest_shows_gaps_and_exceptions(ax):
    rows = {
        (method, period): {"observed": seen, "q05": 0.01, "q95": 0.03, "q999": top}
        for method, top in (("posterior", 0.06), ("plug_in", 0.05), ("basel", 0.1))
        for period, seen in ((2001, 0.02), (2003, 0.07))
    }
    cb.plots.backtest(Backtest(pd.DataFrame.from_dict(rows, orient="index"), {}), ax=ax)
    np.testing.assert_array_equal(drawn(ax, "Observed").get_ydata(), [0.02, np.nan, 0.07])
    assert drawn(ax, "Above").get_xydata().tolist() == [[2003, 0.07]]
    assert drawn(ax, "99.9%, Basel").get_ydata()[0] == 0.1
    assert band_at(ax, "Forecast", 2001) == (0.01, 0.03)


def test_a_plot_that_does_not_apply_says_why(ax):
    bare = cb.fix(cb.SingleFactor(), pd=0.01, rho=0.1)
    model = cb.DynamicFactor(innovations="normal")
    walk = cb.fix(model, cb.example("us_mortgages"), base_sd=0.02, arch=0.3, drift=0)
    for name, argument, options, reason in [
        ("history", bare, {}, "needs the data"),
        ("history", walk, {"series": "lgd"}, "history of the LGD"),
        ("factor", bare, {}, "no path"),
        ("correlation", walk, {}, "no asset correlation"),
        ("pd_by_bucket", walk, {}, "no long-run PD"),
        ("loss_tail", bare, {}, "predict_loss"),
        ("capital_walk", bare, {}, "creditbayes.capital"),
        ("backtest", bare, {}, "creditbayes.backtest"),
    ]:
        with pytest.raises(cb.DataError, match=reason):
            getattr(cb.plots, name)(argument, **options, ax=ax)
    assert not ax.has_data()


def test_without_axes_it_makes_a_pyplot_figure_and_changes_no_setting():
    from matplotlib import pyplot

    before = dict(mpl.rcParams)
    ax = cb.plots.factor(rates_fit())
    assert pyplot.gcf() is ax.figure
    pyplot.close(ax.figure)
    assert dict(mpl.rcParams) == before


def test_loss_tail_sets_several_losses_side_by_side(ax):
    rhos = {"_low": 0.05, "high": 0.2}
    fits = {name: cb.fix(cb.SingleFactor(), pd=0.02, rho=rho) for name, rho in rhos.items()}
    cb.plots.loss_tail({name: cb.predict_loss(fit, seed=1) for name, fit in fits.items()}, ax=ax)
    exact = [cb.formulas.vasicek_quantile(0.999, 0.02, rho) for rho in rhos.values()]
    crossings = [np.interp(-0.001, -line.get_ydata(), line.get_xdata()) for line in ax.lines]
    assert crossings == pytest.approx(exact, rel=0.02)
    assert [text.get_text().split(":")[0].strip() for text in ax.get_legend().texts] == [
        "low",
        "high",
    ]
    for bad in ({}, fits):
        with pytest.raises(cb.DataError, match="predict_loss"):
            cb.plots.loss_tail(bad, ax=ax)
