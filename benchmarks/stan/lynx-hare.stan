functions {
  vector slopes(real t, vector y, real alpha, real beta, real gamma, real delta) {
    return [(alpha - beta * y[2]) * y[1], (delta * y[1] - gamma) * y[2]]';
  }
}
data {
  int N;  // years after the first
  vector[N + 1] hare, lynx;
  real tolerance, absolute;
}
transformed data {
  array[N] real years = linspaced_array(N, 1, N);
  vector[N + 1] log_hare = log(hare), log_lynx = log(lynx);
}
parameters {
  real<lower=0> alpha, beta, gamma, delta, u0, v0, sigma_u, sigma_v;
}
model {
  array[N] vector[2] path = ode_rk45_tol(slopes, [u0, v0]', 0, years, tolerance, absolute, 20000,
                                         alpha, beta, gamma, delta);
  [alpha, gamma] ~ normal(1, 0.5);
  [beta, delta] ~ normal(0.05, 0.05);
  [u0, v0] ~ lognormal(log(10), 1);
  [sigma_u, sigma_v] ~ lognormal(-1, 1);
  log_hare ~ normal(log(append_row(u0, to_vector(path[:, 1]))), sigma_u);
  log_lynx ~ normal(log(append_row(v0, to_vector(path[:, 2]))), sigma_v);
}
