"""Martin (2013): three estimates of the asset correlation, beside the posterior and Basel's.

His Nordea data is not public, so this runs on the simulated grades (rho 0.12, theta 0.5). He could
not compute the third estimate, the maximum likelihood under AR(1).
"""

import numpy as np

import creditbayes as cb

data = cb.example("simulated_grades")
estimates = {
    "Fitch's method": cb.classical.fitch(data, bootstrap=500, seed=1),
    "Maximum likelihood": cb.classical.mle(data),
    "Maximum likelihood, AR(1)": cb.classical.mle(data, ar1=True),
}
rows = {label: (estimate.rho, *estimate.interval()) for label, estimate in estimates.items()}
fit = cb.fit(cb.AR1Factor(), data, seed=1)
rows["Posterior, AR(1)"] = np.quantile(fit.posterior["rho"], [0.5, 0.05, 0.95])
for label, (rho, low, high) in rows.items():
    print(f"{label:28} rho {rho:.3f} (90% interval {low:.3f} to {high:.3f})")
print("Basel's corporate curve runs from 0.12 to 0.24.")
