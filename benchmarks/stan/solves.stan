functions {
  #include host-vector.stanfunctions
}
data {
  int N, sets, shown;
  array[N] real ends;
  array[sets, 3] real values;
  vector[10] rates;
  vector[8] start;
  real tolerance, absolute;
}
generated quantities {
  array[N, shown] real totals;  // only of the first sets, so that little time goes on writing
  for (at in 1:sets) {
    array[N] vector[8] path = ode_rk45_tol(seasonal_slopes, start, 0, ends, tolerance, absolute, 20000,
                                           values[at, 1], values[at, 2], values[at, 3], rates);
    if (at <= shown) totals[:, at] = path[:, 8];
  }
}
