// A template, which boost.py fills in.
#include <algorithm>
#include <array>
#include <boost/numeric/odeint.hpp>
#include <cmath>

using State = std::array<double, $size>;

static inline double spline(const double *cubics, int pieces, double length, double t) {
    const int piece = std::min(int(t / length), pieces - 1);
    const double *c = cubics + 4 * piece, x = t - piece * length;
    return c[0] + x * (c[1] + x * (c[2] + x * c[3]));
}

static inline void rates(const double *__restrict y, const double *__restrict values, double t,
                         double *__restrict slope) {
    $statements
}

extern "C" void slopes(const double *y, const double *values, double t, double *slope) { rates(y, values, t, slope); }

extern "C" void solve(const double *start, const double *values, int count, const double *times, double tolerance,
                      double absolute, double *totals) {
    using namespace boost::numeric::odeint;
    State state;
    std::copy_n(start, state.size(), state.begin());
    auto system = [=](const State &y, State &slope, double t) { rates(y.data(), values, t, slope.data()); };
    auto keep = [&](const State &y, double) { totals = std::copy(y.end() - $totals, y.end(), totals); };
    try {
        integrate_times($stepper(absolute, tolerance, runge_kutta_dopri5<State>()), system, state, times,
                        times + count, 0.1, keep, max_step_checker($most_steps));
    } catch (const odeint_error &) {
        // The totals that are left stay NaN.
    }
}
