import json

import pytest
from support import counts, fitted

import creditbayes as cb
from creditbayes.cli import arguments, parser
from creditbayes.models.base import REGISTRY

GRADES = "example:simulated_grades"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*words):
        status = parser.main([str(word) for word in words])
        out, err = capsys.readouterr()
        return status, json.loads(out) if "--json" in words and out else out, err

    return call


def test_the_help_names_every_built_in_model():
    built_in = {name for name, cls in REGISTRY.items() if cls.__module__.startswith("creditbayes.")}
    assert set(parser._MODELS.split(", ")) == built_in


def test_check_prints_what_was_understood(run, tmp_path):
    (tmp_path / "d.csv").write_text("Year;Rating;N;D\n2001;<b>A&B;100;1\n2002;<b>A&B;100;2\n")
    status, out, _ = run("check", "d.csv", "--column", "defaults=D")
    assert status == 0
    assert "<b>A&B" in out
    row = run("check", "d.csv", "--column", "defaults=D", "--json")[1]["rows"][1]
    assert row == {"period": 2002, "bucket": "<b>A&B", "defaults": 2, "obligors": 100}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["report", "absent.csv"], "absent.csv"),
        (["report", GRADES, "--lgd", "45"], "as a fraction"),
        (["report", GRADES, "--lgd", "45%"], "plain number"),
        (["report", GRADES, "--asset-class", "corporate"], "needs an LGD"),
        (["report", GRADES, "--exposure", "Z=1"], "does not know"),
        (["report", GRADES, "--model", "ar1"], "Choose from"),
        (["report", GRADES, "-o", "absent/page.html"], "Cannot write"),
        (["report", "example:us_mortgages", "--horizon", "2", "--cumulative"], "stock"),
        (["fit", GRADES, "-o", "absent/fit.nc"], "Cannot write"),
        (["fit", GRADES, "-o", "."], "not a file"),
        (["fit", GRADES, "-o", "f.nc", "--prior", "theta=0.5"], "Unknown parameter"),
        (["fit", GRADES, "-o", "f.nc", "--prior", "rho=print(1)"], "Unknown distribution"),
        (["fit", GRADES, "-o", "f.nc", "--prior", "rho=Beta(1, 2, 3)"], "Cannot read the prior"),
        (["fit", GRADES, "-o", "f.nc", "--option", "link=frye"], "Unknown option"),
        (["loss", "absent.nc"], "no file"),
        (["report", "example:us_macro"], "On the command line: --column OURS=THEIRS."),
        (["report", GRADES, "--exposure", "B=1", "--exposure", "B=2"], "2 times"),
        (
            ["report", "example:us_mortgages", "--lgd", "0.3", "--beta-lgd", "0.25"],
            "dynamic-factor",
        ),
    ],
)
def test_bad_input_gets_one_message_before_any_sampling(run, monkeypatch, words, message):
    monkeypatch.setattr("creditbayes.inference.target.Sampler", None)
    status, out, err = run(*words)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_lone_series_that_is_no_default_rate_is_refused_with_the_reason(run, tmp_path):
    (tmp_path / "d.csv").write_text("year,net\n2001,0.01\n2002,-0.002\n")
    assert "'net' goes below zero" in run("report", "d.csv")[2]


@pytest.mark.parametrize("theta", [0, 0.8])
def test_capital_that_rests_on_the_latest_period_says_so(theta):
    fit = cb.fix(cb.AR1Factor(), counts([10, 20, 2]), rho=0.1, theta=theta, pd=0.01)
    report = cb.analyse(fit, lgd=0.45, asset_class="corporate", seed=1)
    assert ("point-in-time" in str(report)) == bool(theta)


def test_an_output_never_replaces_its_input(run, tmp_path):
    counts([1, 2]).to_dataframe().to_csv(tmp_path / "d.csv")
    assert "overwrite the input" in run("fit", "d.csv", "-o", "./d.csv")[2]


def test_priors_and_options_go_to_the_models_that_have_them():
    words = [
        "--prior",
        "theta=0.5",
        "--prior",
        "rho=Beta(2, beta=10)",
        "--option",
        "innovations=nig",
    ]
    args = parser._parser().parse_args(["report", "x", *words])
    beta = cb.Prior("Beta", alpha=2, beta=10)
    assert arguments.models(args, ["single-factor", "ar1-factor", "dynamic-factor"]) == [
        cb.SingleFactor(priors={"rho": beta}),
        cb.AR1Factor(priors={"rho": beta, "theta": 0.5}),
        cb.DynamicFactor("nig"),
    ]


def test_loss_and_capital_of_a_saved_fit(run, tmp_path):
    names = ["[red]A\x1b[2J", "=1+1", "B"]
    cb.save(cb.fix(cb.SingleFactor(), rho=0.2, pd=dict.fromkeys(names, 0.01)), "fit.nc")
    book = ["--exposure", f"{names[0]}=1", "--lgd", "0.5", "--seed", "1"]
    assert run("loss", "fit.nc", *book, "--json")[1]["quantile"] == pytest.approx(0.07276, rel=1e-3)
    status, out, _ = run("capital", "fit.nc", *book, "--exposure", "B=1", "--asset-class", "bank")
    assert status == 0
    assert "[red]A\\x1b[2J" in out
    (tmp_path / "loans.csv").write_text("bucket,exposure,lgd\n=1+1,5,0.4\n=1+1,3,0.2\n")
    table = run("capital", "fit.nc", "--portfolio", "loans.csv", "--asset-class", "bank", "--json")[
        1
    ]
    assert table["rows"]["=1+1"]["lgd"] == pytest.approx(0.325)


@pytest.mark.sampling
@pytest.mark.usefixtures("few_paths", "shared_fits")
class TestWithSampling:
    def test_the_report(self, run):
        words = ["report", GRADES, "--lgd", "0.45", "--asset-class", "corporate", "--seed", "1"]
        status, values, _ = run(*words, "--json")
        expected = cb.predict_loss(fitted("SingleFactor", "simulated_grades"), lgd=0.45, seed=1)
        assert status == 0
        assert values["models"]["single-factor"]["loss"]["quantile"] == expected.quantile(0.999)
        ranking = list(values["comparisons"][0]["rows"])
        assert ranking[0] == values["best"]
        assert sorted(ranking) == sorted(values["models"])
        assert values["answer"]["loss"] == values["models"]["cycle-factor"]["loss"]["quantile"]
        assert values["classical"]["rows"]["Maximum likelihood"]["rho"] == pytest.approx(
            cb.classical.mle(GRADES).rho
        )
        out = run(*words)[1]
        assert out.startswith("Headline results")
        assert f"{100 * expected.quantile(0.999):#.3g}%" in out

    def test_a_backtest(self, run):
        words = "--model single-factor --window 17 --horizon 2 --seed 1"
        status, values, _ = run("backtest", GRADES, *words.split(), "--json")
        assert status == 0
        assert [row["period"] for row in values["forecasts"]] == [2023, 2024] * 3
        assert all(row["log_score"] < 0 for row in values["forecasts"])

    def test_a_report_on_rates_has_three_models(self):
        report = cb.analyse("example:us_mortgages", seed=1)
        assert list(report.fits) == ["single-factor", "ar1-factor", "dynamic-factor"]
        assert report.best == "dynamic-factor"
        assert "lgd series is not used" in str(report)

    def test_fit_then_compare_and_report(self, run):
        assert run("fit", GRADES, "-o", "a.nc", "--seed", "1")[0] == 0
        status, values, err = run(
            "fit", GRADES, "--model", "ar1-factor", "-o", "b.nc", "--draws", "25", "--json"
        )
        assert (status, values["diagnosis"]["ok"]) == (3, False)
        assert "did not converge" in err
        status, values, _ = run("compare", "a.nc", "b.nc", "--json")
        assert (status, set(values["rows"])) == (3, {"a", "b"})
        assert "DO NOT RELY" in run("report", "b.nc")[1]
        assert run("report", "a.nc", "b.nc", "--json")[1]["best"] == "a"

    def test_fit_by_segment(self, run, tmp_path):
        rows = [f"{2001 + t},{name},1000,{k}" for name in "xy" for t, k in enumerate([5, 9, 4, 7])]
        lines = ["period,book,obligors,defaults", *rows, "2001,z,10,11", "2002,z,10,1"]
        (tmp_path / "d.csv").write_text("\n".join(lines))
        status, values, _ = run(
            "fit", "d.csv", "--by", "book", "-o", "out", "--seed", "1", "--json"
        )
        assert (status, list(values["fits"]), list(values["failures"])) == (2, ["x", "y"], ["z"])
        assert cb.load(values["fits"]["y"]["file"]).observed_data["defaults"].sum() == 25


def test_advice_on_a_file_of_loans_names_flags_that_work(run, tmp_path):
    cb.save(cb.fix(cb.SingleFactor(), pd=0.02, rho=0), tmp_path / "f.nc")
    (tmp_path / "loans.txt").write_text("x1\tx2\tmaturity\n1.500\t7\t1\n2.500\t9\t1\n")
    words = ["ecl", "f.nc", "--portfolio", "loans.txt", "--lgd", 0.5, "--json"]
    status, _, err = run(*words)
    assert status == 2
    assert err.endswith("On the command line: --portfolio-column OURS=THEIRS.\n")
    words += ["--portfolio-column", "exposure=x1"]
    assert "On the command line: --portfolio-decimal." in run(*words)[2]
    status, out, err = run(*words, "--portfolio-decimal", ",")
    assert (status, err) == (0, "")
    assert out["total"] == pytest.approx(4000 * 0.02 * 0.5)
    status, _, err = run("loss", "f.nc", "--portfolio-decimal", ",")
    assert status == 2
    assert "Give --portfolio" in err


def test_a_warning_that_several_steps_raise_is_printed_once(run, tmp_path):
    history = counts([[1, 10], [3, 20], [2, float("nan")]])
    cb.save(cb.fix(cb.SingleFactor(), history, pd=[0.002, 0.015], rho=0.1), tmp_path / "f.nc")
    assert run("report", "f.nc", "--lgd", 0.4)[2].count("leaves out B") == 1
