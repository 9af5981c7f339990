"""Grade PDs with a margin, lifetime PD and expected credit loss. The history is simulated."""

import pandas as pd

import creditbayes as cb

fit = cb.fit(cb.CycleFactor(), "example:simulated_grades", seed=1)
print(cb.grades(fit).round(4))
print(cb.lifetime_pd(fit, 5, seed=1)["cumulative_pd"].to_pandas().round(4))

loans = pd.DataFrame(
    {
        "bucket": ["BBB", "BB", "B", "CCC"],
        "exposure": [500, 300, 150, 50],
        "maturity": [5, 7.5, 3, 2],
        "interest_rate": [0.04, 0.05, 0.08, 0.11],
        "amortisation": ["bullet", "annuity", "linear", "bullet"],
        "stage": [1, 1, 2, 3],
    }
)
scenarios = {"baseline": None, "recession": {"factor": [-2, -1.5]}}
weights = {"baseline": 0.85, "recession": 0.15}
table = cb.expected_credit_loss(fit, loans, 0.45, scenarios=scenarios, weights=weights, seed=1)
print(table.round(2))
print(
    "Total {:.1f}, 90% interval {:.1f} to {:.1f}".format(
        table.attrs["total"], *table.attrs["interval"]
    )
)
