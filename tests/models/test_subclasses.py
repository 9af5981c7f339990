"""What a subclass of a built-in model may change, and what the built-in classes promise."""

import inspect
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats
from support import counts, rates

import creditbayes as cb
from creditbayes.models.parts.innovations import INNOVATIONS

VALUES = np.array([0.012, 0.018, 0.015, 0.061, 0.022, 0.014])


@dataclass(frozen=True, kw_only=True, repr=False)
class Skewed(cb.SingleFactor):
    def probit(self, threshold, rho, factor):
        return super().probit(threshold, rho, factor - 0.2 * (factor**2 - 1))


@dataclass(frozen=True, kw_only=True, repr=False)
class StudentAR1(cb.AR1Factor):
    def parts(self):
        parts = super().parts()
        return replace(parts, cycle=replace(parts.cycle, shocks=INNOVATIONS["student_t"]))


@dataclass(frozen=True, kw_only=True, repr=False)
class OwnForecast(cb.SingleFactor):
    seen = []  # noqa: RUF012

    def forecast(self, draws, data, shocks, scenario):
        self.seen.append(scenario["x"].ndim)
        return super().forecast(draws, data, shocks, scenario)


@dataclass(frozen=True, kw_only=True, repr=False)
class OptedIn(OwnForecast):
    takes_random_covariates = True


def test_a_probit_that_is_not_linear_is_refused():
    with pytest.raises(cb.DataError, match="probit of Skewed must be linear"):
        cb.predict_loss(cb.fix(Skewed(), rho=0.1, pd=0.01))
    with pytest.raises(cb.DataError, match="must be linear"):
        Skewed().build(counts([3, 4]))


@pytest.mark.parametrize("df", [3.0, 30.0])
def test_an_ar1_cycle_with_student_shocks_has_its_own_likelihood(df):
    fit = cb.fix(StudentAR1(), rates(VALUES), rho=0.04, threshold=-2.1, theta=0.6, t_df=df)
    z = stats.norm.ppf(VALUES)
    factor = (-2.1 - np.sqrt(0.96) * z) / 0.2
    shock = stats.t(df, 0.6 * factor[:-1], 0.8 * np.sqrt(1 - 2 / df))
    expected = shock.logpdf(factor[1:]) + np.log(np.sqrt(0.96) / 0.2) - stats.norm.logpdf(z[1:])
    np.testing.assert_allclose(fit.log_likelihood["default_rate"][0, 0, 1:], expected, atol=2e-3)


@pytest.mark.filterwarnings("ignore:No path was given")
@pytest.mark.parametrize(("model", "dimensions"), [(OwnForecast, 1), (OptedIn, 3)])
def test_a_forecast_of_ones_own_gets_random_covariates_only_if_it_asks(model, dimensions):
    data = rates(VALUES, x=[0.1, -0.4, 0.3, 1.0, 0.2, -0.5])
    fit = cb.fix(model(covariates=["x"]), data, rho=0.04, pd=0.02, effect=-0.5)
    model.seen.clear()
    cb.forecast(fit, 2, paths=10, seed=1)
    assert set(model.seen) == {dimensions}


def test_sector_factor_says_that_it_ignores_correlation():
    with pytest.warns(cb.ReliabilityWarning, match="correlation= has no effect"):
        cb.SectorFactor(correlation="bucket")


def test_heavy_tails_and_sectors_add_no_base_classes():
    names = [cls.__name__ for cls in inspect.getmro(cb.SectorFactor)]
    assert names[1:5] == ["CycleFactor", "SingleFactor", "LatentModel", "Model"]


def test_model_gains_no_public_member():
    assert len([name for name in dir(cb.Model) if not name.startswith("_")]) == 46
