/* Keeps most of what taking |F| at a frequency would lose.
 *
 * The real part is |F| cos(theta), where theta sums the rows' phases. For any slope b >= 0, the cosine is
 * below C exp(-b theta) up to theta = 3 pi / 2, where C makes the two touch. The mirror image holds from pi /
 * 2 on, about the next crest. So the cosine is below the sum of two exponentials, and each is a product over
 * the rows. Terms k and CT_TERMS + k of the step's bound are these two for frequency k. */
#ifndef CT_ENVELOPE_PHASE_H
#define CT_ENVELOPE_PHASE_H

#include "envelope_model.h"

#define CT_PHASED_TERMS (CT_TERMS + CT_CHUNK)

typedef struct {
    uint32_t (*origin)[CT_CHUNK]; /* each class's typical phase, from which its rows' are measured */
    float slopes[2][CT_CHUNK];    /* of the two exponentials; both are 0 where the phase is dropped */
} ct_phases;

/* Chooses the slopes from the holder's points, whose states have these sizes. They are the gentler, the
 * larger `caution` is, and 0 if it is infinite, as it must be in an open envelope. Changes the weights of the
 * holder's first chunk, and sets its terms. */
void ct_fit_phases(ct_model *model, ct_arena *arena, size_t j, const ct_sizes *const *sizes, double caution,
                   ct_holder *holder, ct_phases *phases);

/* The l of every term, rounded up, for a state of class a. */
CT_INLINE void ct_phased_logs(const ct_phases *restrict phases, size_t a, const ct_sizes *restrict sizes,
                              float *restrict logs)
{
    const float error = 0x1p-21f;
    CT_LANES(k, CT_CHUNK) {
        float turned = ct_angle_of(sizes->phase[k] - phases->origin[a][k]);
        float spread = sizes->spread[k] + error * fabsf(turned),
              size = sizes->logs[k] + error * fabsf(sizes->logs[k]);
        logs[k] = size + phases->slopes[0][k] * (spread - turned);
        logs[CT_CHUNK + k] = sizes->logs[CT_CHUNK + k] + error * fabsf(sizes->logs[CT_CHUNK + k]);
        logs[CT_TERMS + k] = size + phases->slopes[1][k] * (spread + turned);
    }
}

#endif
