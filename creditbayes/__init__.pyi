# The public names. Editors read this file, and so does `lazy_loader`.

from . import classical as classical, formulas as formulas
from .data import (
    example as example,
    read as read,
    read_portfolio as read_portfolio,
    read_scenario as read_scenario,
    read_segments as read_segments,
    yearly as yearly,
)
from .data.transitions import read_transitions as read_transitions
from .diagnostics.backtesting import Backtest as Backtest, backtest as backtest
from .diagnostics.calibration import (
    Calibration as Calibration,
    calibrate as calibrate,
)
from .diagnostics.comparison import compare as compare
from .diagnostics.diagnosis import Diagnosis as Diagnosis, diagnose as diagnose
from .diagnostics.learning import learn_priors as learn_priors
from .diagnostics.pit import loo_pit as loo_pit
from .diagnostics.predictive import predictive_checks as predictive_checks
from .diagnostics.saving import save as save
from .errors import (
    ConvergenceWarning as ConvergenceWarning,
    DataError as DataError,
    DataWarning as DataWarning,
    ReliabilityWarning as ReliabilityWarning,
)
from .inference.fitting import fit as fit
from .inference.fixing import fix as fix, simulate as simulate
from .inference.importing import from_pymc as from_pymc
from .inference.predictive import (
    add_predictive as add_predictive,
    sample_prior as sample_prior,
)
from .inference.segments import Fits as Fits, fit_many as fit_many
from .inference.storage import load as load
from .models import (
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
from .models.latent.cycle_priors import reference_priors as reference_priors
from .priors import Parameter as Parameter, Prior as Prior
from .priors.files import load_priors as load_priors, save_priors as save_priors
from .report import plots as plots
from .report.analysis import analyse as analyse
from .report.answer import Answer as Answer
from .report.movement import Movement as Movement, movement as movement
from .report.result import Report as Report
from .report.stress_test import StressTest as StressTest, stress_test as stress_test
from .risk.book.severity import BetaLGD as BetaLGD
from .risk.capital import capital as capital
from .risk.combine import combine as combine
from .risk.expected_credit_loss import (
    expected_credit_loss as expected_credit_loss,
    loan_schedule as loan_schedule,
)
from .risk.forecast import forecast as forecast
from .risk.grades import grades as grades
from .risk.lifetime_pd import lifetime_pd as lifetime_pd
from .risk.loss import Loss as Loss
from .risk.predict_loss import predict_loss as predict_loss

__version__: str
__all__: list[str]
