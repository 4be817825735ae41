functions {
  #include host-vector.stanfunctions
}
data {
  int N;
  array[N + 1] real edges;
  array[N] int seen;
  vector[10] rates;
  vector[8] start;
  real tolerance, absolute;
}
parameters {
  real<lower=0> m, amplitude;
  real peak;
  real<lower=0> scale, k;
}
model {
  array[N + 1] vector[8] path = ode_rk45_tol(seasonal_slopes, start, 0, edges, tolerance, absolute, 20000,
                                             m, amplitude, peak, rates);
  [m, amplitude, scale, k] ~ lognormal(log([8, 1, 1e6, 10]), [0.5, 0.5, 1, 1]);
  peak ~ normal(0, 45);
  seen ~ neg_binomial_2(scale * differences(path[:, 8]), k);
}
