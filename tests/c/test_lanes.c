/* What differs between AVX2, NEON and plain C, against scalar definitions. */
#include "../../ctables/src/base/quad.h"
#include "../../ctables/src/steps/steps_cells.h"
#include "harness.h"

static void check_sums_and_transpose(uint64_t *state)
{
    ct_uints from[CT_FLOATS][CT_PARTS];
    ct_floats parts[CT_PARTS];
    uint32_t words[CT_FLOATS][CT_FLOATS], to[CT_FLOATS][CT_FLOATS], sum = 0;
    float floats[CT_FLOATS];
    for (int k = 0; k < CT_FLOATS; k++) {
        for (int l = 0; l < CT_FLOATS; l++)
            words[k][l] = (uint32_t)next_word(state);
        floats[k] = (float)words[0][k] / 7;
        sum += words[0][k];
    }
    memcpy(from, words, sizeof from);
    memcpy(parts, floats, sizeof parts);
    CHECK(ct_add_whole_parts(from[0]) == sum);
    CHECK(ct_add_parts(parts) == ct_add_lanes(floats));
    ct_transpose(from, to);
    for (int k = 0; k < CT_FLOATS * CT_FLOATS; k++)
        CHECK(to[k / CT_FLOATS][k % CT_FLOATS] == words[k % CT_FLOATS][k / CT_FLOATS]);
}

static void check_streams(uint64_t *state)
{
    ct_streams streams;
    uint64_t plain[4][CT_STREAMS], slots[3][CT_STREAMS];
    for (int k = 0; k < 4 * CT_STREAMS; k++)
        plain[k % 4][k / 4] = streams.state[k % 4][k / 4] = next_word(state);
    ct_fill_slots(&streams, slots, 3);
    for (int k = 0; k < 3; k++)
        for (int l = 0; l < CT_STREAMS; l++)
            CHECK(slots[k][l] == ct_advance(plain[0] + l, plain[1] + l, plain[2] + l, plain[3] + l));
    CHECK(!memcmp(plain, streams.state, sizeof plain));
}

static void check_quads(uint64_t *state)
{
    double x[8], y[4];
    for (int l = 0; l < 8; l++)
        x[l] = (double)below(state, 1000) / 7;
    ct_quad a = CT_QUAD_AT(x), b = CT_QUAD_AT(x + 4), three = CT_QUAD_OF(3);
    CT_QUAD_AT(y) = CT_QUAD_LESS_PRODUCT(CT_QUAD_ADD_PRODUCT(CT_QUAD_PRODUCT(a, b), three, a), b, b);
    for (int l = 0; l < 4; l++)
        CHECK(y[l] == x[l] * x[4 + l] + 3 * x[l] - x[4 + l] * x[4 + l]);
}

/* Most calls have a tie in one lane or in none, so that no lane's doubt can go unseen. */
static void check_narrow_cells(uint64_t *state)
{
    ct_lanes lanes;
    ct_uints parts[CT_PARTS];
    uint32_t bits[CT_FLOATS], values[CT_FLOATS], doubts[CT_FLOATS];
    size_t tied = below(state, CT_NARROW_LANES + 4);
    for (int l = 0; l < CT_FLOATS; l++) {
        bits[l] = (uint32_t)next_word(state);
        for (int x = 0; x < CT_TAILS; x++)
            lanes.above[x][l] = x < CT_TAILS - 1 ? (uint32_t)next_word(state) : 0x80008000u;
    }
    if (tied < CT_NARROW_LANES) {
        uint32_t *tail = lanes.above[below(state, CT_TAILS)] + tied % CT_FLOATS;
        *tail ^= (*tail ^ bits[tied % CT_FLOATS]) & 0xffffu << tied / CT_FLOATS * 16;
    }
    int is_doubtful = ct_compare_lanes(&lanes, bits, parts, doubts), any = 0;
    memcpy(values, parts, sizeof values);
    for (size_t k = 0; k < CT_NARROW_LANES; k++) {
        int32_t random = ct_half_at(bits, k), value = 0;
        int doubt = ct_half_at(lanes.above[CT_TAILS - 1], k) >= random;
        for (int x = 0; x < CT_TAILS - 1; x++) {
            value += ct_half_at(lanes.above[x], k) > random;
            doubt |= ct_half_at(lanes.above[x], k) == random;
        }
        CHECK(ct_half_at(values, k) == value && (ct_half_at(doubts, k) != 0) == doubt);
        any |= doubt;
    }
    CHECK(is_doubtful == any);
}

void test_lanes(uint64_t seed)
{
    check_sums_and_transpose(&seed);
    check_streams(&seed);
    check_quads(&seed);
    check_narrow_cells(&seed);
}
