functions {
  vector slopes(real t, vector y, real beta, real gamma) {
    real infection = beta * y[1] * y[2] / 763;
    return [-infection, infection - gamma * y[2]]';
  }
}
data {
  int N;
  array[N] real days;
  array[N] int seen;
  real tolerance, absolute;
}
parameters {
  real<lower=0> beta, gamma, phi_inv;
}
model {
  array[N] vector[2] path = ode_rk45_tol(slopes, [762, 1]', 0, days, tolerance, absolute, 20000, beta, gamma);
  beta ~ normal(2, 1);
  gamma ~ normal(0.4, 0.5);
  phi_inv ~ exponential(5);
  seen ~ neg_binomial_2(path[:, 2], 1 / phi_inv);
}
