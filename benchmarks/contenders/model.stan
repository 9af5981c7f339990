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
