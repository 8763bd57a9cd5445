/* The Dormand-Prince pair for one delay, in steps no longer than it. It shares nothing with ddehb.
   The file that includes this one defines SIZE and field(). A row of the table is a step: its start,
   its length, and for each state the five numbers of its interpolant. */
#include <math.h>

#define WIDTH (2 + 5 * SIZE)

static const double NODES[7] = {0, 1. / 5, 3. / 10, 4. / 5, 8. / 9, 1, 1};
static const double STAGES[7][6] = {
    {0},
    {1. / 5},
    {3. / 40, 9. / 40},
    {44. / 45, -56. / 15, 32. / 9},
    {19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729},
    {9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
    {35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84}};
static const double ERRORS[7] = {
    71. / 57600, 0, -71. / 16695, 71. / 1920, -17253. / 339200, 22. / 525, -1. / 40};
static const double BULGES[7] = {
    -12715105075. / 11282082432., 0, 87487479700. / 32700410799., -10690763975. / 1880347072.,
    701980252875. / 199316789632., -1453857185. / 822651844., 69997945. / 29380423.};

static void recall(const double *table, long rows, long *at, double t, double *x) {
    while (*at > 0 && table[*at * WIDTH] > t) --*at;
    while (*at + 1 < rows && table[(*at + 1) * WIDTH] <= t) ++*at;
    const double *row = table + *at * WIDTH, u = (t - row[0]) / row[1], *c = row + 2;
    for (int i = 0; i < SIZE; i++, c += 5)
        x[i] = c[0] + u * (c[1] + (1 - u) * (c[2] + u * (c[3] + (1 - u) * c[4])));
}

void sample(const double *table, long rows, const double *times, long count, double *states) {
    long at = 0;
    for (long j = 0; j < count; j++) recall(table, rows, &at, times[j], states + j * SIZE);
}

/* From x at t = 0 until `end`, or until the table is full. Returns its rows, or 0 on a failure. */
long integrate(double *table, long rows, long most, double *x, const double *p, double lag,
               double end, double tol, const double *floors) {
    double t = 0, h = 1e-6 * lag, slopes[7][SIZE], trial[SIZE], past[SIZE];
    long at = 0;
    while (t < end && rows < most) {
        h = fmin(h, t < lag * (1 - 1e-13) ? lag - t : lag); /* a kick at t = 0 returns at `lag` */
        for (int s = 0; s < 7; s++) {
            for (int i = 0; i < SIZE; i++) {
                trial[i] = x[i];
                for (int r = 0; r < s; r++) trial[i] += h * STAGES[s][r] * slopes[r][i];
            }
            recall(table, rows, &at, t + h * (1e-12 + (1 - 2e-12) * NODES[s]) - lag, past);
            field(trial, past, p, slopes[s]);
        }
        double worst = 0, *row = table + rows * WIDTH, *c = row + 2;
        for (int i = 0; i < SIZE; i++, c += 5) {
            double error = c[4] = 0;
            for (int s = 0; s < 7; s++) {
                error += h * ERRORS[s] * slopes[s][i];
                c[4] += h * BULGES[s] * slopes[s][i];
            }
            error = fabs(error) / (tol * (fabs(x[i]) + fabs(trial[i]) + floors[i]));
            worst = error == error ? fmax(worst, error) : INFINITY;
            c[0] = x[i], c[1] = trial[i] - x[i];
            c[2] = h * slopes[0][i] - c[1], c[3] = c[1] - h * slopes[6][i] - c[2];
        }
        if (worst <= 1 || h < 1e-14 * t) {
            if (worst == INFINITY) return 0;
            row[0] = t, row[1] = h, t += h, rows++;
            for (int i = 0; i < SIZE; i++) x[i] = trial[i];
        }
        h *= fmin(5, fmax(0.1, 0.8 * pow(worst, -0.2)));
    }
    return rows;
}
