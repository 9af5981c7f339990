"""Bayesian asset correlation, long-run PD and 99.9% credit loss from default histories.

Names are imported on first use, so that reading a file or calling a formula does not load PyMC.
"""

from importlib import import_module
from typing import Any

from creditbayes.runtime.collector import paused as _paused
from creditbayes.runtime.quiet import hide_compiler_advice as _hide_compiler_advice

__version__ = "0.1.0"

_hide_compiler_advice()

_MODULES = {"formulas": "formulas", "classical": "classical", "plots": "report.plots"}
_NAMES = {
    "errors": ["DataError", "DataWarning", "ConvergenceWarning", "ReliabilityWarning"],
    "data": ["read", "read_portfolio", "read_scenario", "read_segments", "example", "yearly"],
    "priors": ["Prior", "Parameter"],
    "models": [
        "Model",
        "Paths",
        "SingleFactor",
        "AR1Factor",
        "CycleFactor",
        "SectorFactor",
        "DynamicFactor",
        "JointFactor",
        "CohortModel",
        "LossFeedback",
        "CorrelatedLGD",
        "GeneralizedHyperbolic",
    ],
    "inference.fitting": ["fit"],
    "inference.fixing": ["fix", "simulate"],
    "inference.predictive": ["add_predictive"],
    "inference.storage": ["save", "load"],
    "inference.segments": ["fit_many", "Fits"],
    "diagnostics.diagnosis": ["diagnose", "Diagnosis"],
    "diagnostics.comparison": ["compare"],
    "diagnostics.predictive": ["predictive_checks"],
    "diagnostics.pit": ["loo_pit"],
    "diagnostics.backtesting": ["backtest", "Backtest"],
    "diagnostics.calibration": ["calibrate", "Calibration"],
    "report.analysis": ["analyse"],
    "report.answer": ["Answer"],
    "report.result": ["Report"],
    "risk.loss": ["Loss"],
    "risk.lgd": ["BetaLGD"],
    "risk.prediction": ["predict_loss"],
    "risk.paths": ["forecast"],
    "risk.grades": ["grades"],
    "risk.lifetime": ["lifetime_pd"],
    "risk.ecl": ["expected_credit_loss"],
    "risk.capital": ["capital"],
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
