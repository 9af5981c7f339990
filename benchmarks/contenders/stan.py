"""The model in Stan, through stanli, with Stan's defaults."""

import numpy as np
import stanli
from shapes import matrices

CODE = """
data { int T; int B; int ar1; array[T * B] int defaults; array[T * B] int obligors; }
parameters {
  real<lower=0, upper=1> rho;
  array[ar1] real<lower=0, upper=1> theta;
  real level;
  sum_to_zero_vector[B] spread;
  vector[T] factor;
}
model {
  level ~ normal(-2.3, 1);
  spread ~ std_normal();
  if (ar1) {
    factor[1] ~ std_normal();
    factor[2:T] ~ normal(theta[1] * factor[1:(T - 1)], sqrt(1 - square(theta[1])));
  } else {
    factor ~ std_normal();
  }
  matrix[B, T] probit = rep_matrix((level + spread) / sqrt(1 - rho), T)
    - rep_matrix(sqrt(rho / (1 - rho)) * factor', B);
  defaults ~ binomial(obligors, Phi(to_vector(probit)));
}
generated quantities { vector[B] pd = Phi(level + spread); }
"""


def prepare(table, ar1):
    defaults, obligors = matrices(table)
    data = {"T": len(defaults), "B": defaults.shape[1], "ar1": int(ar1)}
    data |= {"defaults": defaults.ravel(), "obligors": obligors.ravel()}
    model = stanli.Model(stan_code=CODE, data=data, fast_math=True)

    def run(seed):
        # Stan's default range of starting points often gives Phi(...) = 1, and no start.
        fit = model.sample(chains=4, seed=seed, refresh=0, init_radius=0.5)
        names = ["rho", "pd", "factor", *(["theta"] if ar1 else [])]
        return [fit.draws(name) for name in names], int(np.sum(fit.divergences))

    return run
