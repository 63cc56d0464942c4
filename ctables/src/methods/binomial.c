/* Inversion for small means, and otherwise Hoermann's transformed rejection with a squeeze (BTRS). */
#include "binomial.h"

#include "../base/special.h"

/* Exactness needs these. */
#define LEAST_REJECTION_MEAN 10 /* from which the hat holds */
#define STIRLING_FROM 15

#define NEAR_MODE 40 /* up to which a mass is found from the mode's by recurrence */

/* log x! - (x log x - x). */
static double beyond_entropy(double x)
{
    if (x < STIRLING_FROM)
        return x == 0 ? 0 : ct_log_factorial(x) - x * log(x) + x;
    return 0.5 * log(2 * CT_PI * x) + ct_stirling_error(x);
}

double ct_deviance(double x, double mean, double excess)
{
    return x == 0 ? mean : x * log1p(excess / mean) - excess;
}

/* Loader's form, in which no term is large where the mass is not negligible. */
double ct_binomial_log_mass(double trials, double chance, double successes)
{
    double failures = trials - successes, excess = -fma(trials, chance, -successes);
    if ((chance == 0 && successes > 0) || (chance == 1 && failures > 0))
        return -INFINITY;
    return beyond_entropy(trials) - beyond_entropy(successes) - beyond_entropy(failures) -
           ct_deviance(successes, trials * chance, excess) -
           ct_deviance(failures, trials * (1 - chance), -excess);
}

double ct_poisson_log_mass(double mean, double x)
{
    return -ct_deviance(x, mean, x - mean) - beyond_entropy(x);
}

static int64_t inversion(ct_random *random, int64_t trials, double chance)
{
    double odds = chance / (1 - chance), none = exp((double)trials * log1p(-chance));
    for (;;) { /* again, if rounding has left some of u over */
        double u = ct_uniform(random), mass = none;
        for (int64_t k = 0; mass > 0; k++) {
            if (u < mass)
                return k;
            u -= mass;
            mass *= odds * (double)(trials - k) / (double)(k + 1);
        }
    }
}

/* Whether the mass at mode + k is at least `level` times that at the mode. */
static int reaches(double trials, double chance, double mode, double k, double level)
{
    if (fabs(k) > NEAR_MODE)
        return log(level) <=
               ct_binomial_log_mass(trials, chance, mode + k) - ct_binomial_log_mass(trials, chance, mode);
    double low = mode + CT_MIN(k, 0), rise = 1, odds = chance / (1 - chance);
    for (int step = 0; step < (int)fabs(k); step++)
        rise *= odds * (trials - low - step) / (low + step + 1);
    return k > 0 ? level <= rise : level * rise <= 1;
}

static int64_t rejection(ct_random *random, double trials, double chance)
{
    double deviation = sqrt(trials * chance * (1 - chance)), mode = floor((trials + 1) * chance);
    double b = 1.15 + 2.53 * deviation, a = -0.0873 + 0.0248 * b + 0.01 * chance;
    double centre = fma(trials, chance, -mode) + 0.5, inverse = 1 / b;
    for (;;) {
        double u = ct_uniform(random) - 0.5, v = 1 - ct_uniform(random), edge = 0.5 - fabs(u);
        double k = floor((2 * a / edge + b) * u + centre);
        if (!(k >= -mode && k <= trials - mode))
            continue;
        if (edge >= 0.07 && v <= 0.92 - 4.2 * inverse)
            return (int64_t)(mode + k);
        double level = v * (2.83 + 5.1 * inverse) * deviation / (a / (edge * edge) + b);
        if (reaches(trials, chance, mode, k, level))
            return (int64_t)(mode + k);
    }
}

int64_t ct_binomial_variate(ct_random *random, int64_t trials, double chance)
{
    double rarer = CT_MIN(chance, 1 - chance);
    int64_t count = 0;
    if ((double)trials * rarer >= LEAST_REJECTION_MEAN)
        count = rejection(random, (double)trials, rarer);
    else if (trials > 0 && rarer > 0)
        count = inversion(random, trials, rarer);
    return chance > 0.5 ? trials - count : count;
}
