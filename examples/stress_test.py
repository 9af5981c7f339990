"""US credit cards under the Federal Reserve's 2025 scenarios, over nine quarters."""

import creditbayes as cb

# Unemployment jumped in 2020 and defaults did not follow, so those quarters are left out.
data = cb.read("example:us_cards", exclude=["2020Q2:2022Q2"])
fit = cb.fit(cb.MacroFactor(["unemployment", "gdp_growth", "house_price"]), data, seed=1)

scenarios = {
    "baseline": "example:fed_2025_baseline",
    "severely adverse": "example:fed_2025_severely_adverse",
}
test = cb.stress_test(fit, scenarios, lgd=1, horizon=9, constant_balance=True, seed=1)
print(test)
multiple = test.reverse(0.25, "severely adverse")
print(f"A loss of 25% takes a scenario {multiple:.2f} times as severe.")
