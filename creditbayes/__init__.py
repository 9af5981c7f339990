"""Bayesian asset correlation, long-run PD and 99.9% credit loss from default histories.

Names are imported on first use, so that reading a file or calling a formula does not load PyMC.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from creditbayes.runtime.collector import paused as _paused
from creditbayes.runtime.folders import find_room_for_pytensor as _find_room_for_pytensor
from creditbayes.runtime.quiet import hide_compiler_advice as _hide_compiler_advice

if TYPE_CHECKING:  # For editors, which cannot follow `__getattr__`.
    from creditbayes import classical as classical, formulas as formulas
    from creditbayes.data import (
        example as example,
        read as read,
        read_portfolio as read_portfolio,
        read_scenario as read_scenario,
        read_segments as read_segments,
        yearly as yearly,
    )
    from creditbayes.data.transitions import read_transitions as read_transitions
    from creditbayes.diagnostics.backtesting import Backtest as Backtest, backtest as backtest
    from creditbayes.diagnostics.calibration import (
        Calibration as Calibration,
        calibrate as calibrate,
    )
    from creditbayes.diagnostics.comparison import compare as compare
    from creditbayes.diagnostics.diagnosis import Diagnosis as Diagnosis, diagnose as diagnose
    from creditbayes.diagnostics.learning import learn_priors as learn_priors
    from creditbayes.diagnostics.pit import loo_pit as loo_pit
    from creditbayes.diagnostics.predictive import predictive_checks as predictive_checks
    from creditbayes.diagnostics.saving import save as save
    from creditbayes.errors import (
        ConvergenceWarning as ConvergenceWarning,
        DataError as DataError,
        DataWarning as DataWarning,
        ReliabilityWarning as ReliabilityWarning,
    )
    from creditbayes.inference.fitting import fit as fit
    from creditbayes.inference.fixing import fix as fix, simulate as simulate
    from creditbayes.inference.importing import from_pymc as from_pymc
    from creditbayes.inference.predictive import (
        add_predictive as add_predictive,
        sample_prior as sample_prior,
    )
    from creditbayes.inference.segments import Fits as Fits, fit_many as fit_many
    from creditbayes.inference.storage import load as load
    from creditbayes.models import (
        AR1Factor as AR1Factor,
        CohortModel as CohortModel,
        CorrelatedLGD as CorrelatedLGD,
        CycleFactor as CycleFactor,
        Driver as Driver,
        DynamicFactor as DynamicFactor,
        GeneralizedHyperbolic as GeneralizedHyperbolic,
        JointFactor as JointFactor,
        LossFeedback as LossFeedback,
        MacroFactor as MacroFactor,
        Model as Model,
        Paths as Paths,
        SectorFactor as SectorFactor,
        SingleFactor as SingleFactor,
    )
    from creditbayes.models.latent.cycle_priors import reference_priors as reference_priors
    from creditbayes.priors import Parameter as Parameter, Prior as Prior
    from creditbayes.priors.files import load_priors as load_priors, save_priors as save_priors
    from creditbayes.report import plots as plots
    from creditbayes.report.analysis import analyse as analyse
    from creditbayes.report.answer import Answer as Answer
    from creditbayes.report.movement import Movement as Movement, movement as movement
    from creditbayes.report.result import Report as Report
    from creditbayes.report.stress_test import StressTest as StressTest, stress_test as stress_test
    from creditbayes.risk.book.severity import BetaLGD as BetaLGD
    from creditbayes.risk.capital import capital as capital
    from creditbayes.risk.combine import combine as combine
    from creditbayes.risk.expected_credit_loss import (
        expected_credit_loss as expected_credit_loss,
        loan_schedule as loan_schedule,
    )
    from creditbayes.risk.forecast import forecast as forecast
    from creditbayes.risk.grades import grades as grades
    from creditbayes.risk.lifetime_pd import lifetime_pd as lifetime_pd
    from creditbayes.risk.loss import Loss as Loss
    from creditbayes.risk.predict_loss import predict_loss as predict_loss

__version__ = "0.3.0"

_hide_compiler_advice()
_find_room_for_pytensor()

_MODULES = {"formulas": "formulas", "classical": "classical", "plots": "report.plots"}
_NAMES = {
    "errors": ["DataError", "DataWarning", "ConvergenceWarning", "ReliabilityWarning"],
    "data": ["read", "read_portfolio", "read_scenario", "read_segments", "example", "yearly"],
    "data.transitions": ["read_transitions"],
    "priors": ["Prior", "Parameter"],
    "priors.files": ["save_priors", "load_priors"],
    "models.latent.cycle_priors": ["reference_priors"],
    "models": [
        "Model",
        "Paths",
        "SingleFactor",
        "AR1Factor",
        "CycleFactor",
        "SectorFactor",
        "MacroFactor",
        "Driver",
        "DynamicFactor",
        "JointFactor",
        "CohortModel",
        "LossFeedback",
        "CorrelatedLGD",
        "GeneralizedHyperbolic",
    ],
    "inference.fitting": ["fit"],
    "inference.fixing": ["fix", "simulate"],
    "inference.predictive": ["add_predictive", "sample_prior"],
    "inference.importing": ["from_pymc"],
    "inference.storage": ["load"],
    "diagnostics.saving": ["save"],
    "inference.segments": ["fit_many", "Fits"],
    "diagnostics.diagnosis": ["diagnose", "Diagnosis"],
    "diagnostics.comparison": ["compare"],
    "diagnostics.predictive": ["predictive_checks"],
    "diagnostics.learning": ["learn_priors"],
    "diagnostics.pit": ["loo_pit"],
    "diagnostics.backtesting": ["backtest", "Backtest"],
    "diagnostics.calibration": ["calibrate", "Calibration"],
    "report.analysis": ["analyse"],
    "report.answer": ["Answer"],
    "report.movement": ["movement", "Movement"],
    "report.result": ["Report"],
    "report.stress_test": ["stress_test", "StressTest"],
    "risk.loss": ["Loss"],
    "risk.book.severity": ["BetaLGD"],
    "risk.predict_loss": ["predict_loss"],
    "risk.forecast": ["forecast"],
    "risk.grades": ["grades"],
    "risk.lifetime_pd": ["lifetime_pd"],
    "risk.expected_credit_loss": ["expected_credit_loss", "loan_schedule"],
    "risk.capital": ["capital"],
    "risk.combine": ["combine"],
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}

__all__ = sorted([*_MODULES, *_HOMES])


def __getattr__(name: str) -> Any:
    with _paused():
        if name in _MODULES:
            return import_module(f"{__name__}.{_MODULES[name]}")
        if name in _HOMES:
            return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
