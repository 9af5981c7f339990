"""Labels decide what is matched with what. Expected values come from plain arrays or by hand."""

import inspect
import json
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy.stats import norm

import creditbayes as cb
from creditbayes import classical, formulas

pytestmark = pytest.mark.filterwarnings("error::creditbayes.DataWarning")

GRADES = ["BBB", "BB", "B"]  # The reverse of the order that `groupby` gives.
PDS = [0.003, 0.012, 0.06]
LGDS = [0.2, 0.45, 0.7]
YEARS = list(range(2001, 2025))


def by_grade(values):
    return pd.Series(values, GRADES)


def as_array(series, dim="bucket"):
    return series.rename_axis(dim).to_xarray()


def shuffled(table, rng):
    """Every axis in another order."""
    for axis, size in enumerate(table.shape):
        order = rng.permutation(size)
        table = table.take(order[::-1] if (np.diff(order) > 0).all() else order, axis=axis)
    return table


def vectors(values, labels, dim="bucket", *, mapping=True):
    """The same values in other orders: as a Series, a DataArray and perhaps a dict."""
    rng = np.random.default_rng(1)
    series = pd.Series(values, labels)
    forms = [shuffled(series, rng), as_array(shuffled(series, rng), dim)]
    return [*forms, shuffled(series, rng).to_dict()] if mapping else forms


def matrices(values, **coords):
    """The same in two dimensions, and transposed."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame(values, *coords.values())
    array = xr.DataArray(shuffled(table, rng), dims=list(coords))
    return [shuffled(table, rng), array, array.T]


def history():
    rng = np.random.default_rng(0)
    factor = rng.normal(size=(len(YEARS), 1))
    rates = norm.cdf((norm.ppf(PDS) - 0.35 * factor) / np.sqrt(1 - 0.35**2))
    panel = ("period", "bucket")
    variables = {
        "defaults": (panel, rng.binomial(900, rates)),
        "obligors": (panel, np.full(rates.shape, 900)),
        "gdp": ("period", rng.normal(0.02, 0.02, len(YEARS))),
        "jobless": ("period", rng.normal(0.06, 0.01, len(YEARS))),
    }
    return cb.read(xr.Dataset(variables, {"period": YEARS, "bucket": GRADES}))


DATA = history()


@pytest.fixture(scope="module")
def fit():
    return cb.fix(cb.AR1Factor(), DATA, pd=PDS, rho=0.12, theta=0.5)


# The known faults.

ALPHA = by_grade([3.0, 12.0, 60.0])
BETA = by_grade([997.0, 988.0, 940.0])


@pytest.mark.lengthy
@pytest.mark.parametrize("form", [pd.Series, as_array, dict])
def test_each_grade_gets_its_own_prior(form):
    prior = cb.Prior("Beta", alpha=form(ALPHA.sort_index()), beta=form(BETA.iloc[[1, 0, 2]]))
    tree = cb.sample_prior(cb.SingleFactor(priors={"pd": prior}), DATA, draws=500, seed=1)
    means = tree.prior["pd"].mean(["chain", "draw"]).sel(bucket=GRADES)
    np.testing.assert_allclose(means, PDS, rtol=0.1)


def test_a_data_array_of_lgds_follows_its_labels(fit, few_paths):
    lgd = as_array(by_grade(LGDS).sort_index())
    table = cb.capital(fit, "corporate", lgd=lgd, seed=1)
    np.testing.assert_allclose(table.loc[GRADES, "lgd"], LGDS)


@pytest.mark.parametrize("data", [DATA, None])
def test_a_data_array_of_pds_follows_its_labels(data):
    fit = cb.fix(cb.SingleFactor(), data, pd=as_array(by_grade(PDS).sort_index()), rho=0.1)
    np.testing.assert_allclose(fit.posterior["pd"].sel(bucket=GRADES).squeeze(), PDS)


def test_two_series_in_basels_formula_are_paired_by_label():
    pds = np.array(PDS)
    rho = 0.15  # For residential mortgages.
    stressed = norm.cdf((norm.ppf(pds) + rho**0.5 * norm.ppf(0.999)) / (1 - rho) ** 0.5)
    k = formulas.irb_capital(by_grade(PDS), by_grade(LGDS).sort_index(), "residential_mortgage")
    assert type(k) is np.ndarray
    np.testing.assert_allclose(k, LGDS * (stressed - pds))


# Every formula.

NUMBERS = {
    "pd": PDS,
    "other_pd": [0.02, 0.05, 0.01],
    "lgd": LGDS,
    "rho": [0.2, 0.15, 0.1],
    "factor": [-2.0, 0.5, -1.0],
    "q": [0.9, 0.99, 0.999],
    "confidence": [0.9, 0.99, 0.999],
    "default_rate": [0.01, 0.02, 0.09],
    "conditional_pd": [0.01, 0.02, 0.09],
    "foreclosure_rate": [0.002, 0.007, 0.01],
    "house_price": [100.0, 90.0, 120.0],
    "default_correlation": [0.01, 0.02, 0.03],
    "defaults": [1, 4, 9],
    "obligors": [300, 200, 100],
    "cover": [1.0, 1.2, 0.8],
    "cover_scale": [0.1, 0.2, 0.3],
    "collateral_sd": [0.1, 0.3, 0.2],
    "own_correlation": [0.1, 0.3, 0.2],
    "v": [0.1, 0.25, 0.3],
    "maturity": [0.5, 2.0, 4.0],
    "turnover": [10.0, 30.0, 60.0],
    "large_financial": [True, False, False],
    "maturity_floor": [False, True, True],
    "revolver": [True, False, False],
    "best_estimate": [0.1, 0.2, 0.3],
}


@pytest.mark.parametrize("name", sorted(set(formulas.__all__) - {"CohortBook"}))
def test_the_order_of_a_formulas_argument_changes_nothing(name):
    formula = getattr(formulas, name)
    parameters = inspect.signature(formula).parameters
    arrays = [key for key, p in parameters.items() if "ArrayLike" in str(p.annotation)]
    assert len(arrays) > 1
    plain = {key: np.array(NUMBERS[key]) for key in arrays if key != "revolver"}
    options = {"asset_class": "corporate"} if "asset_class" in parameters else {}
    if "book" in parameters:
        options = {"book": formulas.CohortBook(term=5)}
    expected = pd.Series(formula(**plain, **options), YEARS[:3])
    labelled = {key: pd.Series(values, YEARS[:3]) for key, values in plain.items()}
    for key, values in plain.items():
        for other in vectors(values, YEARS[:3], mapping=False):
            order = pd.Series(other.to_pandas() if hasattr(other, "dims") else other).index
            wanted = expected[order] if key == arrays[0] else expected
            found = formula(**dict(reversed((labelled | {key: other}).items())), **options)
            np.testing.assert_allclose(found, wanted, rtol=1e-9, err_msg=key)


def test_a_cohort_book_takes_its_series_in_order_of_time():
    book = formulas.CohortBook(term=20)
    rates, lgds = [0.005, 0.008, 0.006], [0.01, 0.05, 0.03]
    quarters = pd.period_range("2001Q3", periods=3, freq="Q")
    for rate in vectors(rates, quarters, "period", mapping=False):
        np.testing.assert_allclose(book.age_shares(rate), book.age_shares(rates))
        found = book.extract(rate, pd.Series(lgds, quarters)[::-1])
        np.testing.assert_allclose(found.changes, book.extract(rates, lgds).changes)


def test_house_prices_may_start_earlier_and_end_later():
    prices = pd.Series([80.0, 100, 90, 120, 150], YEARS[:5])
    rates = pd.Series([0.01, 0.02, 0.015], YEARS[1:4])
    expected = formulas.foreclosure_lgd(0.004, rates.to_numpy(), prices.to_numpy()[:4])
    np.testing.assert_allclose(formulas.foreclosure_lgd(0.004, rates, prices[::-1]), expected)
    with pytest.raises(cb.DataError, match="house_price has no value for '2004'"):
        formulas.foreclosure_lgd(0.004, rates, prices.iloc[:3])


# The rule.


def paired(pds, rhos):
    return formulas.conditional_pd(pds, rhos, -2)


RHOS = NUMBERS["rho"]


@pytest.mark.parametrize(
    ("first", "second"),
    [(["A", "A", "B"], ["A", "A", "B"]), (None, GRADES), (GRADES, None), (None, [7, 3, 5])],
)
def test_identical_and_default_indexes_stay_positional(first, second):
    found = paired(pd.Series(PDS, first), pd.Series(RHOS, second))
    np.testing.assert_array_equal(found, paired(PDS, RHOS))


@pytest.mark.parametrize(
    ("first", "second"),
    [(None, [2, 0, 1]), ([2, 0, 1], None), (GRADES, ["x", "y", "z"]), ([1, 2, 3], [2, 0, 1])],
)
def test_sorted_rows_and_unrelated_labels_stay_positional_with_a_warning(first, second):
    with pytest.warns(cb.DataWarning, match="is taken by position") as caught:
        found = paired(pd.Series(PDS, first), pd.Series(RHOS, second))
    assert [warning.filename for warning in caught] == [__file__]
    np.testing.assert_array_equal(found, paired(PDS, RHOS))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["BBB", "BB"], "rho has no value for 'B'. Give one"),
        (["BBB", "BB", "B", "C"], "rho has a value for 'C', which is not known"),
        (["BBB", "BB", "b"], "no value for 'B', and has a value for 'b'"),
        (["BBB", "BB", "BB"], "more than one value for 'BB'"),
    ],
)
def test_a_missing_unknown_or_doubled_label_is_named(labels, message, fit):
    series = pd.Series(0.1, labels)
    with pytest.raises(cb.DataError, match=message):
        paired(by_grade(PDS), series)
    for value in (series, as_array(series)):
        with pytest.raises(cb.DataError, match=message.replace("rho", "pd")):
            cb.fix(cb.SingleFactor(), DATA, pd=value, rho=0.1)
        with pytest.raises(cb.DataError, match=message.replace("rho", "lgd")):
            cb.predict_loss(fit, lgd=value)
    with pytest.raises(cb.DataError, match=message.replace("rho", "pd")):
        cb.SingleFactor(priors={"pd": cb.Prior("Beta", alpha=series, beta=9)}).placed(DATA)


def test_two_labelled_arguments_are_matched_beside_a_default_index():
    factors = by_grade([-1.0, -2, -3])
    found = formulas.conditional_pd(pd.Series(PDS), by_grade(RHOS), factors.sort_index())
    np.testing.assert_array_equal(found, formulas.conditional_pd(PDS, RHOS, [-1, -2, -3]))


def test_numbers_match_text_and_a_single_value_broadcasts():
    found = paired(pd.Series(PDS, ["1", "2", "3"]), pd.Series(RHOS, [1, 2, 3])[::-1])
    np.testing.assert_array_equal(found, paired(PDS, RHOS))
    np.testing.assert_array_equal(paired(by_grade(PDS), pd.Series({"all": 0.1})), paired(PDS, 0.1))
    with pytest.warns(cb.DataWarning, match="given only for 'B'"):
        paired(by_grade(PDS), pd.Series({"B": 0.1}))


def test_tables_are_matched_on_both_axes():
    pds = np.outer([1, 2, 3], PDS)
    rhos = np.outer([1, 0.5, 0.8], RHOS)
    table = pd.DataFrame(pds, YEARS[:3], GRADES)
    array = xr.DataArray(table, dims=["period", "bucket"])
    for first in (table, array):
        for other in matrices(rhos, period=YEARS[:3], bucket=GRADES):
            np.testing.assert_array_equal(paired(first, other), paired(pds, rhos))
        for other in vectors(RHOS, GRADES, mapping=False):
            np.testing.assert_array_equal(paired(first, other), paired(pds, RHOS))
        for other in vectors(RHOS, YEARS[:3], "period", mapping=False):
            np.testing.assert_array_equal(paired(first, other), paired(pds, np.c_[RHOS]))
    found = paired(by_grade(PDS), pd.DataFrame(rhos, YEARS[:3], GRADES).sort_index(axis=1))
    np.testing.assert_array_equal(found, paired(PDS, rhos))


def test_dimensions_are_matched_by_name():
    pds = np.outer([1, 2, 3], PDS)
    bare = xr.DataArray(pds, dims=["period", "bucket"])
    np.testing.assert_array_equal(paired(bare, 2 * bare.T), paired(pds, 2 * pds))
    grades = xr.DataArray(PDS, dims="bucket")
    found = paired(grades, xr.DataArray(RHOS[:2], dims="case"))
    np.testing.assert_array_equal(found, paired(np.c_[PDS], RHOS[:2]))
    with pytest.warns(cb.DataWarning, match="rho is by case and pd by bucket"):
        found = paired(grades, xr.DataArray(RHOS, dims="case"))
    np.testing.assert_array_equal(found, paired(PDS, RHOS))


def test_the_formulas_do_not_load_pandas():
    script = (
        "import sys; from creditbayes import formulas as f; f.irb_capital([0.01], 0.4, 'bank');"
        "f.foreclosure_lgd([0.01], [0.02], [1], book=f.CohortBook(term=3));"
        "sys.exit('pandas' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_data_array_without_the_buckets_labels_stays_positional(fit, few_paths):
    def figures(lgd, pds):
        fixed = cb.fix(cb.SingleFactor(), DATA, pd=pds, rho=0.1)
        return cb.predict_loss(fixed, lgd=lgd, seed=1).quantile()

    expected = figures(LGDS, PDS)
    assert figures(xr.DataArray(LGDS), as_array(pd.Series(PDS))) == expected
    with pytest.warns(cb.DataWarning, match="lgd is taken by position"):
        assert figures(as_array(pd.Series(LGDS, list("zyx"))), PDS) == expected
    with pytest.warns(cb.DataWarning, match="pd is taken by position"):
        assert figures(LGDS, as_array(pd.Series(PDS, list("zyx")))) == expected
    with pytest.raises(cb.DataError, match="no value for 'BBB'"):
        figures(pd.Series(LGDS, list("zyx")), PDS)


def test_a_past_episode_as_a_data_array_is_replayed_with_a_warning(fit, few_paths):
    def stressed(path):
        return cb.stress_test(fit, {"bad": {"factor": path}}, lgd=0.4, seed=1).table

    path = as_array(pd.Series([-2.0, -1.0], [2008, 2009]), "period")
    with pytest.warns(cb.DataWarning, match="as if it began where the figures do"):
        pd.testing.assert_frame_equal(stressed(path), stressed([-2.0, -1.0]))
    with pytest.warns(cb.DataWarning, match="as if it began where the figures do"):
        loss = cb.predict_loss(fit, horizon=2, scenario=cb.read_scenario({"factor": path}), seed=1)
    plain = cb.predict_loss(fit, horizon=2, scenario={"factor": [-2, -1]}, seed=1)
    assert loss.quantile() == plain.quantile()


def test_a_scenarios_plain_paths_follow_its_data_array():
    path = as_array(pd.Series(PATH, AHEAD), "time")[::-1]
    for extra in ({}, {"year": AHEAD[::-1]}):
        table = cb.read_scenario({"factor": path, "gdp": [3, 2, 1], **extra})
        assert table.to_dict("list") == {"factor": PATH, "gdp": [1, 2, 3]}
        assert table.index.tolist() == AHEAD


def test_a_data_array_of_scattered_years_stays_positional_with_a_warning():
    with pytest.warns(cb.DataWarning, match="taken by position"):
        table = cb.read_scenario(
            {"factor": as_array(pd.Series(PATH, [2009, 1991, 2001]), "period")}
        )
    assert table["factor"].to_dict() == dict(enumerate(PATH))


# Priors.

PRIOR = cb.Prior("Beta", alpha=ALPHA.sort_index(), beta=BETA)


def parameters_on_data(prior, name="pd", model=cb.SingleFactor):
    return model(priors={name: prior}).placed(DATA)[name].prior.parameters


def test_a_prior_keeps_its_labels(tmp_path):
    cb.save_priors({"pd": PRIOR}, tmp_path / "priors.json")
    for copy in (cb.load_priors(tmp_path / "priors.json")["pd"], pickle.loads(pickle.dumps(PRIOR))):
        assert copy == PRIOR
        assert hash(copy) == hash(PRIOR)
        assert parameters_on_data(copy) == {"alpha": [3, 12, 60], "beta": [997, 988, 940]}
    assert cb.Prior("Beta", **PRIOR.parameters) != PRIOR
    assert "alpha={'B': 60.0, 'BB': 12.0, 'BBB': 3.0}" in repr(
        cb.SingleFactor(priors={"pd": PRIOR})
    )


@pytest.mark.parametrize("data", [DATA, None])
def test_a_saved_fit_holds_a_prior_for_each_bucket(data, tmp_path):
    model = cb.SingleFactor(priors={"pd": PRIOR})
    cb.save(cb.fix(model, data, pd=by_grade(PDS), rho=0.1), tmp_path / "fit.nc")
    held = json.loads(cb.load(tmp_path / "fit.nc").attrs["model"])["options"]["priors"]["pd"]
    assert held == {g: {"$prior": "Beta", "alpha": ALPHA[g], "beta": BETA[g]} for g in GRADES}


def test_fix_does_not_mind_a_prior_for_other_buckets():
    model = cb.SingleFactor(priors={"pd": PRIOR})
    cb.grades(cb.fix(model, DATA.sel(bucket=["BB", "B"]), pd=PDS[1:], rho=0.1))


def test_a_prior_with_unrelated_labels_stays_positional_and_warns_once():
    model = cb.SingleFactor(
        priors={"pd": cb.Prior("Beta", alpha=ALPHA.set_axis(list("zyx")), beta=9)}
    )
    with pytest.warns(cb.DataWarning, match="pd is taken by position") as caught:
        fit = cb.fix(model, DATA, pd=PDS, rho=0.1)
    assert len(caught) == 1
    assert json.loads(fit.attrs["model"])["options"]["priors"]["pd"]["B"]["alpha"] == 60
    assert cb.Prior("Beta", alpha=pd.Series([1, 2]), beta=9) == cb.Prior(
        "Beta", alpha=[1, 2], beta=9
    )


def test_a_fixed_value_follows_its_labels():
    for value in vectors(PDS, GRADES):
        fit = cb.fix(cb.SingleFactor(priors={"pd": value}), DATA, rho=0.1)
        assert fit.posterior["pd"].values.ravel().tolist() == PDS
        assert json.loads(fit.attrs["model"])["options"]["priors"]["pd"] == dict(by_grade(PDS))


def test_a_prior_on_a_matrix_follows_its_labels(tmp_path):
    coords = {"equation": ["Y", "I"], "lagged": ["Y", "I"]}
    means = [[1.0, 2.0], [3.0, 4.0]]
    for mu in matrices(means, **coords):
        cb.save_priors({"lag": cb.Prior("Normal", mu=mu)}, tmp_path / "priors.json")
        parameter = cb.Parameter(
            cb.load_priors(tmp_path / "priors.json")["lag"], dims=tuple(coords)
        )
        assert parameter.on("lag", coords).prior.parameters["mu"] == means


@pytest.mark.lengthy
def test_a_preliz_distribution_that_keeps_its_series_follows_them():
    import preliz

    prior = preliz.Normal(by_grade([-1.0, 0, 1]).sort_index(), 0.5)
    assert parameters_on_data(prior, "spread")["mu"] == [-1, 0, 1]


# Everything else: each case is a function of one input, its plain form, and its labelled forms.

SECTORS = ["Large", "Small", "Small"]
EXPOSURES = [50.0, 30.0, 20.0]
LOANS = pd.DataFrame(
    {"loan_id": ["x", "y", "z"], "bucket": GRADES, "exposure": EXPOSURES, "maturity": 3}
)
MOVES = [[0.9, 0.08, 0.017, 0.003], [0.05, 0.85, 0.088, 0.012], [0.01, 0.09, 0.84, 0.06]]
AHEAD = [2025, 2026, 2027]
PATH = [-2.5, -1.0, 0.5]
NAMES = ["one", "two", "three"]
SHARES = [0.6, 0.3, 0.1]
LINKS = [[1, 0.1, 0.4], [0.1, 1, 0.7], [0.4, 0.7, 1]]
WALKS = np.random.default_rng(0).normal(size=(len(YEARS), 2)).cumsum(axis=0)


def three_fits():
    rhos = dict(zip(NAMES, RHOS, strict=True))
    return {name: cb.fix(cb.SingleFactor(), pd=0.02, rho=rho) for name, rho in rhos.items()}


def by_sector(sectors=None, **values):
    model = cb.SectorFactor(dict(by_grade(SECTORS)) if sectors is None else sectors, "normal")
    given = {"pd": dict(by_grade(PDS)), "rho": [0.1, 0.2], "share": 0.5, "theta": 0.5}
    return cb.fix(model, **given | {"momentum": 0.2} | values)


def with_covariates(effect):
    model = cb.SingleFactor(covariates=["gdp", "jobless"])
    return cb.fix(model, DATA, pd=PDS, rho=0.1, effect=effect)


def scenarios():
    series = pd.Series(PATH, AHEAD, name="factor").rename_axis("period")
    paths = [{"factor": path} for path in vectors(PATH, AHEAD, "period", mapping=False)]
    steps = {"factor": as_array(pd.Series(PATH, [1, 2, 3]), "horizon")[::-1]}
    return [
        *paths,
        steps,
        series[::-1].reset_index(),
        as_array(series[::-1], "period").to_dataset(),
    ]


def time_series():
    table = pd.DataFrame(WALKS, YEARS).add_prefix("x")
    array = xr.DataArray(table, dims=["period", "series"])[::-1]
    both = {"x0": array.sel(series="x0"), "x1": array.sel(series="x1")[::-1]}
    return [table.sample(frac=1, random_state=1), array, array.T, array.to_dataset("series"), both]


def cases():
    ecl = cb.expected_credit_loss
    once = {"seed": 1}
    on_book = {
        "predict_loss": lambda fit, **book: cb.predict_loss(fit, **book, **once),
        "capital": lambda fit, **book: cb.capital(fit, "corporate", **book, **once),
        "forecast": lambda fit, **book: cb.forecast(fit, 2, paths=200, **book, **once),
        "stress_test": lambda fit, **book: cb.stress_test(
            fit, {"bad": {"factor": [-2]}}, **book, **once
        ),
    }
    found = {}

    def add(name, call, plain, forms):
        found[name] = call, plain, forms

    lgds = vectors(LGDS, GRADES)
    for name, call in on_book.items():
        add(f"{name} lgd", lambda fit, x, call=call: call(fit, lgd=x), LGDS, lgds)
        add(
            f"{name} portfolio",
            lambda fit, x, call=call: call(fit, portfolio=x, lgd=dict(by_grade(LGDS))),
            dict(by_grade(EXPOSURES)),
            vectors(EXPOSURES, GRADES),
        )
    add("BetaLGD", lambda fit, x: cb.predict_loss(fit, lgd=cb.BetaLGD(x), **once), LGDS, lgds[:2])
    add("expected_credit_loss lgd", lambda fit, x: ecl(fit, LOANS, x, **once), LGDS, lgds)
    add("loan_schedule", lambda fit, x: cb.loan_schedule(fit, LOANS, "z", x, **once), LGDS, lgds)
    classes = ["bank", "corporate", "other_retail"]
    add(
        "capital asset_class",
        lambda fit, x: cb.capital(fit, x, lgd=0.4, **once),
        dict(by_grade(classes)),
        vectors(classes, GRADES)[:2],
    )
    add(
        "capital maturity",
        lambda fit, x: cb.capital(fit, "bank", lgd=0.4, maturity=x, **once),
        np.array([1, 2, 4]),
        vectors([1, 2, 4], GRADES, mapping=False),
    )
    shares = vectors(SHARES, NAMES, "name")
    add(
        "predict_loss weights",
        lambda _, x: cb.predict_loss(three_fits(), weights=x, **once),
        SHARES,
        [*shares, shares[0].to_frame("weight")],
    )
    named = dict(zip(NAMES, [None, {"factor": [-2]}, {"factor": [1]}], strict=True))
    add(
        "expected_credit_loss weights",
        lambda fit, x: ecl(fit, LOANS, 0.4, scenarios=named, weights=x, **once),
        SHARES,
        shares,
    )
    add(
        "lifetime_pd scenario",
        lambda fit, x: cb.lifetime_pd(fit, 3, scenario=x, **once),
        {"factor": PATH},
        scenarios(),
    )
    add(
        "read_scenario",
        lambda _, x: cb.read_scenario(x)["factor"].tolist(),
        {"factor": PATH},
        scenarios(),
    )
    moves = matrices(MOVES, start=GRADES, end=[*GRADES, "D"])
    add("read_transitions", lambda _, x: cb.read_transitions(x, GRADES), MOVES, moves)
    add(
        "lifetime_pd transitions",
        lambda fit, x: cb.lifetime_pd(fit, 2, transitions=x, **once),
        MOVES,
        [*moves, xr.DataArray(MOVES)],
    )
    add(
        "combine",
        lambda _, x: cb.combine(three_fits(), x, **once),
        np.array(LINKS),
        matrices(LINKS, row=NAMES, column=NAMES),
    )
    add(
        "fix pd",
        lambda _, x: cb.fix(cb.SingleFactor(), DATA, pd=x, rho=0.1),
        PDS,
        vectors(PDS, GRADES),
    )
    add(
        "fix effect", lambda _, x: with_covariates(x), [5, -3], vectors([5, -3], ["gdp", "jobless"])
    )
    add(
        "fix rho",
        lambda _, x: by_sector(rho=x),
        [0.1, 0.2],
        vectors([0.1, 0.2], ["Large", "Small"]),
    )
    add(
        "fix factor",
        lambda _, x: cb.fix(
            cb.CycleFactor("normal"), pd=0.02, rho=0.1, theta=0.5, momentum=0.2, factor=x
        ),
        [-2, 1],
        vectors([-2, 1], [2023, 2024], "period"),
    )
    factors = [[-2, 1], [0.5, -1]]
    add(
        "fix factor by sector",
        lambda _, x: by_sector(factor=x),
        factors,
        matrices(factors, period=[2023, 2024], sector=["Large", "Small"]),
    )
    add("SectorFactor", lambda _, x: by_sector(x), None, vectors(SECTORS, GRADES))
    rates = xr.Dataset({"default_rate": DATA["defaults"] / DATA["obligors"]})
    sizes = [900, 500, 100]
    add(
        "read obligors",
        lambda _, x: cb.read(rates, obligors=x),
        dict(by_grade(sizes)),
        vectors(sizes, GRADES),
    )
    turned = [DATA.isel(period=slice(None, None, -1)), DATA.transpose("bucket", "period")]
    add("read", lambda _, x: cb.read(x), DATA, turned)
    add(
        "fix data", lambda _, x: cb.fix(cb.AR1Factor(), x, pd=PDS, rho=0.1, theta=0.5), DATA, turned
    )
    for name in ("mle", "moments", "fitch"):
        estimate = getattr(classical, name)
        add(f"{name} pd", lambda _, x, f=estimate: f(DATA, pd=x).rho, PDS, vectors(PDS, GRADES))
    add(
        "rolling",
        lambda _, x: classical.rolling(DATA, 23, method="moments", pd=x),
        PDS,
        vectors(PDS, GRADES),
    )
    add(
        "likelihood_surface",
        lambda _, x: classical.likelihood_surface(DATA, rho=[0.1, 0.2], theta=[0.0], pd=x),
        PDS,
        vectors(PDS, GRADES),
    )
    counts = by_grade(sizes), [1, 4, 9], vectors([1, 4, 9], GRADES)
    add("pd_tests", lambda _, x: classical.pd_tests(counts[0], x, PDS), *counts[1:])
    add("pluto_tasche", lambda _, x: classical.pluto_tasche(counts[0], x, 0.9), *counts[1:])
    for name in ("unit_root", "residual_tests", "engle_granger", "johansen"):
        test = getattr(classical, name)
        add(
            name,
            lambda _, x, f=test: f(x, lags=1),
            {"x0": WALKS[:, 0], "x1": WALKS[:, 1]},
            time_series(),
        )
    return found


CASES = cases()


def figures_in(result):
    """Its numbers, in an order that the order of its rows does not decide."""
    if isinstance(result, cb.Loss):
        return result.quantile([0.5, 0.999])
    if isinstance(result, cb.StressTest):
        return figures_in(result.table)
    if isinstance(result, xr.DataTree):
        return figures_in(result.posterior.to_dataset())
    if isinstance(result, xr.Dataset):
        return np.concatenate([result[name].values.ravel() for name in sorted(result)])
    if isinstance(result, pd.DataFrame):
        return result.select_dtypes("number").sort_index().to_numpy(float)
    return np.asarray(result, float)


@pytest.mark.lengthy
@pytest.mark.parametrize("name", CASES)
def test_the_order_and_the_form_of_a_labelled_input_change_nothing(name, fit, few_paths):
    call, plain, forms = CASES[name]
    with warnings.catch_warnings(action="ignore", category=cb.ReliabilityWarning):
        expected = figures_in(call(fit, plain))
        assert np.isfinite(expected).any()
        for form in forms:
            np.testing.assert_allclose(figures_in(call(fit, form)), expected, 1e-8, 1e-12)


def test_a_sorted_table_of_capital_is_drawn_from_its_total(fit, few_paths):
    def bars(table):
        ax = cb.plots.capital_walk(table, ax=Figure().subplots())
        return [bar.get_width() for bar in ax.patches]

    table = cb.capital(fit, "corporate", lgd=0.4, seed=1)
    assert bars(table[::-1]) == bars(table)


@pytest.mark.parametrize(("grades", "how"), [([3, 1, 3], "position"), ([3, 1, 2], "label")])
def test_grades_beside_row_numbers_are_never_matched_in_silence(grades, how):
    loans = pd.DataFrame({"grade": [9, *grades], "lgd": [0.1, *LGDS]}).query("grade < 9")
    pds = pd.Series(PDS, [1, 2, 3]).loc[grades].rename_axis("grade" if how == "label" else None)
    with pytest.warns(cb.DataWarning, match=f"paired by {how}"):
        found = formulas.irb_capital(pds, loans["lgd"], "corporate")
    lgds = LGDS if how == "position" else loans["lgd"].loc[grades].to_numpy()
    np.testing.assert_allclose(found, formulas.irb_capital(pds.to_numpy(), lgds, "corporate"))


def test_labels_in_another_coordinate_or_one_level_of_an_index_count():
    table = pd.DataFrame({"bucket": GRADES, "lgd": LGDS}).sort_values("bucket", ignore_index=True)
    expected = formulas.irb_capital(PDS, LGDS, "corporate")
    in_levels = pd.Series(table["lgd"].values, pd.MultiIndex.from_frame(table[["bucket"]]))
    for lgds in (table.to_xarray().set_coords("bucket")["lgd"], in_levels):
        np.testing.assert_allclose(formulas.irb_capital(by_grade(PDS), lgds, "corporate"), expected)


def test_a_column_of_levels_still_broadcasts_against_a_series():
    levels = pd.DataFrame({"q": [0.9, 0.99]})
    expected = formulas.vasicek_quantile(levels.to_numpy(), PDS, 0.1)
    np.testing.assert_allclose(formulas.vasicek_quantile(levels, by_grade(PDS), 0.1), expected)
