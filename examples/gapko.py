"""Gapko (2014): the three essays, on the US rates reconstructed from the thesis's factors."""

import creditbayes as cb

data = cb.example("us_mortgages")
to_2009 = data.sel(period=slice("2009Q3"))

print("Essay 1: the 99.9% default rate four quarters after 2009Q3, ours (Table 2.3)")
fits = {name: cb.fit(cb.DynamicFactor(name), to_2009, seed=1) for name in ("normal", "gh")}
for (name, fit), printed in zip(fits.items(), (0.0953, 0.1250), strict=True):
    loss = cb.predict_loss(fit, horizon=4, seed=1)
    print(f"  {name:7}{loss.quantile():.4f}, plug-in {loss.plug_in():.4f} ({printed})")
print(" ", cb.compare(fits)["verdict"].to_dict())

print("Essay 2: the same with the LGD. Its figure rests on another LGD series")
joint = cb.fit(cb.JointFactor(), to_2009, seed=1)
print(f"  default rate {cb.predict_loss(joint, lgd=1, horizon=4, seed=1).quantile():.4f} (0.072)")
print(f"  loss {cb.predict_loss(joint, horizon=4, seed=1).quantile():.4f}")
lgd = cb.forecast(joint, 4, paths=400_000, seed=1)["lgd"].isel(period=-1)
for level, printed in {0.99: 0.298, 0.999: 0.406, 0.9999: 0.5}.items():
    print(f"  {level:.2%} LGD {lgd.quantile(level):.3f} (Table 3.4: {printed})")
scaled = cb.fit(cb.JointFactor(scaled=True), to_2009, seed=1)
rate = cb.predict_loss(scaled, lgd=1, horizon=4, seed=1).quantile()
print(f"  default rate with the essay's scaling {rate:.4f}")

print("Essay 3: the loss in 2012Q2, ours (Table 4.2, which also uses GDP and unemployment)")
loss = cb.predict_loss(cb.fit(cb.CohortModel(), data, seed=1), seed=1)
print(f"  mean {loss.mean():.4f} (0.0084), 99.9% {loss.quantile():.4f} (0.0123)")
