/* Makes room for the odds of the classes that are laid out, and fills what is known before any step is set.
 */
#include "binary_model.h"

/* A shelf has room for the rows of its class whose sums are at least its s. */
static void fill_shelves(ct_binary_model *model)
{
    ct_binary *self = model->binary;
    size_t *room = self->shelf + 1;
    for (size_t i = 0; i < self->m; i++)
        room[self->first_state[i]]++;
    for (const ct_binary_step *step = self->step; step < self->step + self->steps; step++)
        if (step->hole != CT_NO_ROW)
            room[step->waiting.done_head + step->waiting.top]++;
    for (size_t state = self->states; state-- > 0;)
        if (self->left[state] > 0)
            room[state - 1] += room[state];
    for (size_t state = 0; state < self->states; state++)
        room[state] += self->shelf[state];
}

static void fill_first_groups(ct_binary_model *model, const uint32_t *class_of)
{
    ct_binary *self = model->binary;
    uint32_t *rows_in = CT_NEW(model->context, model->arena, uint32_t, 2 * self->states);
    if (!rows_in)
        return;
    uint32_t *next = rows_in + self->states; /* each state's place in by_group */
    for (size_t i = 0; i < self->m; i++)
        rows_in[self->first_state[i]]++;
    self->first_groups = self->apart;
    for (uint32_t state = 0, singles = 0, pooled = (uint32_t)self->singles; state < self->states; state++) {
        int is_pooled = model->class[class_of[state]].first == CT_NO_ROW;
        next[state] = is_pooled ? pooled : singles;
        for (uint32_t k = 0; !is_pooled && k < rows_in[state]; k++, singles++) {
            self->group_state[singles] = state;
            self->group_count[singles] = 1;
        }
        if (is_pooled && rows_in[state]) {
            self->group_state[self->first_groups] = state;
            self->group_count[self->first_groups++] = rows_in[state];
            pooled += rows_in[state];
        }
    }
    for (uint32_t i = 0; i < self->m; i++)
        self->by_group[next[self->first_state[i]]++] = i;
}

static void count_passed(ct_binary_model *model)
{
    const ct_binary *self = model->binary;
    uint32_t *passed = CT_NEW(model->context, model->arena, uint32_t, (self->steps + 1) * model->classes);
    model->passed = passed;
    for (size_t j = 0; passed && j < self->steps && ct_spend(model->context, 5 * (double)model->classes); j++)
        for (size_t a = 0; a < model->classes; a++, passed++)
            passed[model->classes] = *passed + (ct_window_of(model, j, a).log_weight > CT_NEVER);
}

/* The odds start with zeros, which serve every closed cell. An empty group may stray from its window, so
 * there are as many at the end. */
static void place_odds(ct_binary_model *model, const uint32_t *class_of)
{
    ct_binary *self = model->binary;
    size_t margin = 0, shifts = model->classes;
    for (size_t a = 0; a < model->classes; a++)
        margin = CT_MAX(margin, model->class[a].top + (size_t)1);
    for (size_t j = 0; j < self->steps; j++)
        shifts += self->step[j].classes;
    uint32_t *shift = CT_NEW(model->context, &self->base.arena, uint32_t, shifts);
    size_t used = margin, shared = 0; /* the place of the odds for a class with none of its own */
    for (size_t j = self->steps; shift && j-- > 0; shift += self->step[j].classes) {
        ct_binary_step *step = self->step + j;
        step->shift = shift;
        step->class_of = class_of;
        for (size_t a = step->classes; a-- > 0;) {
            ct_window window = ct_window_of(model, j, a);
            shared = window.count && a < model->owner_class && j >= model->fitted ? used : shared;
            shift[a] = (uint32_t)(window.count ? used - window.first : shared - model->class[a].head);
            used += window.count;
        }
        ct_spend(model->context, 5 * (double)step->classes);
    }
    ct_odds *odds = CT_NEW(model->context, &self->base.arena, ct_odds, used + margin);
    for (size_t j = 0; j < self->steps; j++)
        self->step[j].odds = odds;
}

void ct_furnish(ct_binary_model *model)
{
    ctables_context *context = model->context;
    ct_binary *self = model->binary;
    ct_arena *kept = &self->base.arena;
    uint32_t *class_of = CT_NEW(context, kept, uint32_t, self->states);
    self->left = CT_NEW(context, kept, uint32_t, self->states);
    self->by_group = CT_NEW(context, kept, uint32_t, self->m);
    self->shelf = CT_NEW(context, kept, size_t, self->states + 1);
    self->group_state = CT_NEW(context, kept, uint32_t, self->most_groups);
    self->group_count = CT_NEW(context, kept, uint32_t, self->most_groups);
    if (model->plan->survey->is_masked)
        count_passed(model);
    if (context->status)
        return;
    for (uint32_t a = 0; a < model->classes; a++)
        for (uint32_t s = 0; s <= model->class[a].top; s++) {
            self->left[model->class[a].head + s] = s;
            class_of[model->class[a].head + s] = a;
        }
    fill_shelves(model);
    fill_first_groups(model, class_of);
    place_odds(model, class_of);
}
