"""This package."""

import creditbayes as cb

VARIABLES = ("rho", "theta", "pd", "factor")


def prepare(table, ar1):
    """A function of the seed that gives the draws by chain, and the number of divergences."""

    def run(seed):
        run.fit = cb.fit(cb.AR1Factor() if ar1 else cb.SingleFactor(), table, seed=seed)
        draws = [run.fit.posterior[name].values for name in VARIABLES if name in run.fit.posterior]
        return draws, int(run.fit.sample_stats["diverging"].sum())

    return run


def finish(run):
    """A whole run of ours goes on to the 99.9% loss."""
    print(cb.predict_loss(run.fit, lgd=0.45).quantile(0.999))
