/* Binds ctables.h to R. R leaves a function by longjmp, which would leak whatever the library holds. So R's
 * memory is allocated first, an interrupt waits until the library's is freed, and the R code raises errors.
 */
#include <setjmp.h>
#include <stdio.h>
#include <string.h>

#define R_NO_REMAP
#include <R.h>
#include <R_ext/Rdynload.h>
#include <Rinternals.h>

#include <ctables.h>

#define BATCH_CELLS (1 << 20)

static SEXP item(SEXP list, const char *name)
{
    SEXP names = Rf_getAttrib(list, R_NamesSymbol);
    for (R_xlen_t k = 0; k < XLENGTH(list); k++)
        if (!strcmp(CHAR(STRING_ELT(names, k)), name))
            return VECTOR_ELT(list, k);
    Rf_error("the request has no %s", name);
}

/* Of doubles that are whole, or Inf. R frees the result. */
static const int64_t *integers(SEXP doubles)
{
    int64_t *values = (int64_t *)R_alloc(XLENGTH(doubles), sizeof *values);
    for (R_xlen_t k = 0; k < XLENGTH(doubles); k++)
        values[k] = R_FINITE(REAL(doubles)[k]) ? (int64_t)REAL(doubles)[k] : CTABLES_NO_BOUND;
    return values;
}

static uint64_t seed_from_r(void)
{
    uint64_t seed = 0;
    GetRNGstate();
    for (int k = 0; k < 4; k++) /* each of R's generators has 16 good bits */
        seed = seed << 16 | (uint64_t)(unif_rand() * 65536);
    PutRNGstate();
    return seed;
}

static SEXP check_interrupt(void *unused)
{
    (void)unused;
    R_CheckUserInterrupt();
    return R_NilValue;
}

static void hold_back(void *place, Rboolean is_leaving)
{
    if (is_leaving)
        longjmp(*(jmp_buf *)place, 1);
}

/* The cancel callback. `pending` keeps where an interrupt or a time limit was about to jump. */
static int is_interrupted(void *pending)
{
    jmp_buf place;
    if (setjmp(place))
        return 1;
    R_UnwindProtect(check_interrupt, NULL, hold_back, &place, (SEXP)pending);
    return 0;
}

/* A bound is one number for all cells, or has one for each in row-major order. */
static void set_options(ctables_options *options, SEXP request, const int64_t *lower, const int64_t *upper)
{
    int one_lower = XLENGTH(item(request, "lower")) == 1, one_upper = XLENGTH(item(request, "upper")) == 1;
    ctables_options_set_bounds(options, one_lower ? NULL : lower, one_upper ? NULL : upper);
    ctables_options_set_scalar_bounds(options, one_lower ? *lower : 0, one_upper ? *upper : CTABLES_NO_BOUND);
    if (Rf_asLogical(item(request, "hypergeometric")))
        ctables_options_set_law(options, CTABLES_HYPERGEOMETRIC);
    ctables_options_set_zero_diagonal(options, Rf_asLogical(item(request, "zero_diagonal")));
    ctables_options_set_symmetric(options, Rf_asLogical(item(request, "symmetric")));
    ctables_options_set_exact(options, Rf_asLogical(item(request, "exact")));
    ctables_options_set_method(options, CHAR(STRING_ELT(item(request, "method"), 0)));
    ctables_options_set_draws(options, (uint64_t)Rf_asReal(item(request, "draws")));
    ctables_options_set_max_attempts(options, (uint64_t)Rf_asReal(item(request, "max_attempts")));
    ctables_options_set_max_memory(options, (uint64_t)Rf_asReal(item(request, "max_memory")));
}

/* Writes `count` row-major tables into R's column-major array, from table `first` on. */
static void store(const int64_t *cells, size_t m, size_t n, size_t count, SEXP tables, size_t first)
{
    int *whole = TYPEOF(tables) == INTSXP ? INTEGER(tables) : NULL;
    double *wide = whole ? NULL : REAL(tables);
    for (size_t k = 0, at = first * m * n; k < count; k++, cells += m * n)
        for (size_t j = 0; j < n; j++)
            for (size_t i = 0; i < m; i++)
                if (whole)
                    whole[at++] = (int)cells[i * n + j];
                else
                    wide[at++] = (double)cells[i * n + j];
}

/* The cause of a failure; or else a warning, or "". */
static const char *message_of(ctables_status status, ctables_context *context, const ctables_sampler *sampler)
{
    if (status == CTABLES_OK)
        return *ctables_sampler_warning(sampler) ? ctables_sampler_warning(sampler)
                                                 : ctables_context_warning(context);
    return context && *ctables_context_message(context) ? ctables_context_message(context)
                                                        : ctables_status_message(status);
}

/* Returns the status, its message, the method, whether that is exact, and the tables. */
static SEXP draw(SEXP request)
{
    const int64_t *rows = integers(item(request, "r")), *cols = integers(item(request, "c"));
    const int64_t *lower = integers(item(request, "lower")), *upper = integers(item(request, "upper"));
    size_t m = XLENGTH(item(request, "r")), n = XLENGTH(item(request, "c"));
    size_t count = Rf_asInteger(item(request, "n")), batch = 1 + BATCH_CELLS / (m * n);
    int64_t *cells = (int64_t *)R_alloc((batch < count ? batch : count) * m * n + 1, sizeof *cells);
    SEXPTYPE type = Rf_asLogical(item(request, "wide")) ? REALSXP : INTSXP;
    SEXP tables = PROTECT(Rf_alloc3DArray(type, (int)m, (int)n, (int)count));
    SEXP pending = PROTECT(R_MakeUnwindCont());

    ctables_context *context = ctables_context_new(seed_from_r());
    ctables_options *options = ctables_options_new();
    ctables_sampler *sampler = NULL;
    ctables_status status = context && options ? CTABLES_OK : CTABLES_NO_MEMORY;
    if (status == CTABLES_OK) {
        ctables_context_set_cancel(context, is_interrupted, pending);
        set_options(options, request, lower, upper);
        status = ctables_sampler_new(context, m, rows, n, cols, options, &sampler);
    }
    for (size_t done = 0; status == CTABLES_OK && done < count; done += batch) {
        size_t size = batch < count - done ? batch : count - done;
        if ((status = ctables_sampler_draw(sampler, context, size, cells)) == CTABLES_OK)
            store(cells, m, n, size, tables, done);
    }
    char message[1024];
    snprintf(message, sizeof message, "%s", message_of(status, context, sampler));
    const char *method = sampler ? ctables_sampler_method(sampler) : "";
    int exact = sampler && ctables_sampler_exact(sampler);
    ctables_sampler_free(sampler);
    ctables_options_free(options);
    ctables_context_free(context);
    if (status == CTABLES_CANCELLED)
        R_ContinueUnwind(pending);

    const char *names[] = {"status", "message", "method", "exact", "tables", ""};
    SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
    SET_VECTOR_ELT(result, 0, Rf_ScalarInteger(status));
    SET_VECTOR_ELT(result, 1, Rf_mkString(message));
    SET_VECTOR_ELT(result, 2, Rf_mkString(method));
    SET_VECTOR_ELT(result, 3, Rf_ScalarLogical(exact));
    SET_VECTOR_ELT(result, 4, tables);
    UNPROTECT(3);
    return result;
}

void R_init_ctables(DllInfo *library)
{
    static const R_CallMethodDef calls[] = {{"C_draw", (DL_FUNC)(void (*)(void))draw, 1}, {NULL, NULL, 0}};
    R_registerRoutines(library, NULL, calls, NULL, NULL);
    R_useDynamicSymbols(library, FALSE);
}
