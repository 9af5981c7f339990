"""Tasche (2004): the capital charge when the LGD rises with defaults, beside his Table 1.

Then the same LGD is joined to a posterior, on the simulated grades.
"""

import creditbayes as cb

PRINTED = {
    0.0025: (2.8, 3.2, 3.2),
    0.01: (5.9, 7.0, 6.8),
    0.05: (10.6, 13.2, 12.8),
    0.2: (17.8, 25.5, 24.2),
}

print("Charge in % at LGD 45%, ours (his): Basel, exact, five-point")
for pd, printed in PRINTED.items():
    ours = [
        cb.formulas.irb_capital(pd, 0.45, "corporate", maturity=1),
        cb.formulas.tasche_charge(pd, 0.45),
        cb.formulas.tasche_charge(pd, 0.45, method="five_point"),
    ]
    cells = (f"{100 * value:5.1f} ({his:4.1f})" for value, his in zip(ours, printed, strict=True))
    print(f"PD {pd:6.2%}", *cells)

fit = cb.fit(cb.SingleFactor(), cb.example("simulated_grades"), seed=1)
for label, lgd in {"constant": 0.45, "Tasche's": cb.BetaLGD(0.45)}.items():
    print(f"99.9% loss with a {label} LGD: {cb.predict_loss(fit, lgd=lgd, seed=1).quantile():.2%}")
