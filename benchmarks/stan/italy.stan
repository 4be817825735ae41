functions {
  // S, E, I, three stages to a report, five to a death, and the totals of the last of each.
  vector slopes(vector y, real contact, real dying) {
    real infection = contact * y[1] * y[3], onset = y[2] / 3;
    vector[3] reports = 0.6 * y[4:6];
    vector[5] deaths = dying * y[7:11];
    return [-infection, infection - onset, onset - y[3] / 3.5,
            onset - reports[1], reports[1] - reports[2], reports[2] - reports[3],
            onset - deaths[1], deaths[1] - deaths[2], deaths[2] - deaths[3], deaths[3] - deaths[4],
            deaths[4] - deaths[5], reports[3], deaths[5]]';
  }

  vector weekly_slopes(real t, vector y, vector cubic, real dying) {
    return slopes(y, exp(cubic[1] + t * (cubic[2] + t * (cubic[3] + t * cubic[4]))), dying);
  }
}
data {
  int weeks;
  array[7 * weeks] int cases, deaths;
  matrix[4 * weeks, weeks] basis;  // from the steps to the cubic of each week
  real people, tolerance, absolute;
  int by_hand;
}
transformed data {
  int N = 7 * weeks;
  array[7] real days = linspaced_array(7, 1, 7);
  array[N] int weekday;
  for (day in 1:N) weekday[day] = (day - 1) % 7 + 1;
  matrix[15, 4] powers;  // of each half day
  for (half in 0:14) powers[half + 1] = (0.5 * half) ^ [0, 1, 2, 3];
}
parameters {
  real<lower=0> Rt, seed, ifr, to_death, k_cases, k_deaths, weekly_sd;
  vector[6] cases_day, deaths_day;
  vector[weeks] Rt_step;
}
model {
  matrix[4, weeks] cubics = to_matrix(basis * Rt_step, 4, weeks);
  real dying = 5 / to_death;
  vector[13] y = append_row(append_row([0.96 * people, 3 * seed, 3.5 * seed]', rep_vector(seed / 0.6, 3)),
                            append_row(rep_vector(seed / dying, 5), [0, 0]'));
  vector[N + 1] reported, dead;
  reported[1] = 0;
  dead[1] = 0;
  cubics[1] += log(Rt / (3.5 * people));
  // Week by week, the solver carries sensitivities to 18 quantities, against over 40 in one stretch.
  for (week in 1:weeks) {
    array[7] vector[13] path;
    if (by_hand) {
      vector[15] contact = exp(powers * cubics[:, week]);
      for (day in 1:7) {
        vector[13] k1 = slopes(y, contact[2 * day - 1], dying);
        vector[13] k2 = slopes(y + 0.5 * k1, contact[2 * day], dying);
        vector[13] k3 = slopes(y + 0.5 * k2, contact[2 * day], dying);
        y += (k1 + 2 * (k2 + k3) + slopes(y + k3, contact[2 * day + 1], dying)) / 6;
        path[day] = y;
      }
    } else {
      path = ode_rk45_tol(weekly_slopes, y, 0, days, tolerance, absolute, 20000, cubics[:, week], dying);
      y = path[7];
    }
    reported[7 * week - 5:7 * week + 1] = to_vector(path[:, 12]);
    dead[7 * week - 5:7 * week + 1] = to_vector(path[:, 13]);
  }
  [Rt, seed, ifr, to_death, k_cases, k_deaths, weekly_sd]
    ~ lognormal(log([1.2, 2500, 0.01, 17, 30, 30, 0.1]), [0.3, 1, 0.5, 0.3, 1, 1, 0.5]);
  append_row(cases_day, deaths_day) ~ normal(0, 0.3);
  Rt_step ~ normal(0, weekly_sd);
  cases ~ neg_binomial_2((0.4 * exp(append_row(0, cases_day)))[weekday] .* (reported[2:] - reported[:N]), k_cases);
  deaths ~ neg_binomial_2((ifr * exp(append_row(0, deaths_day)))[weekday] .* (dead[2:] - dead[:N]), k_deaths);
}
