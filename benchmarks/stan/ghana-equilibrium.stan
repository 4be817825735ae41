functions {
  #include host-vector.stanfunctions

  // Slopes for each head, of the logs of the states, so that the disease-free state is no root.
  vector imbalance(vector logs, real m, data vector rates) {
    vector[7] y = exp(logs);
    return slopes(0, y, m, rates)[:7] ./ y;
  }
}
data {
  int N;
  array[N] real ends;
  array[N] int seen;
  vector[N] people;
  vector[10] rates;
  vector[8] start;
  real tolerance, absolute;
}
transformed data {
  vector[7] guess = log(start[:7]);
}
parameters {
  real<lower=0> m;
  real<lower=0, upper=1> rho;
  real<lower=0> k;
}
model {
  vector[8] steady = append_row(exp(solve_powell(imbalance, guess, m, rates)), 0);
  // Implicit steps cross a year at rest in one stride.
  array[N] vector[8] path = ode_bdf_tol(slopes, steady, 0, ends, tolerance, absolute, 20000, m, rates);
  [m, k] ~ lognormal(log([5, 10]), 1);
  rho ~ beta(4, 12);
  seen ~ neg_binomial_2(rho * people .* differences(append_array({0.0}, path[:, 8])), k);
}
