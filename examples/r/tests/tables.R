# The package's own checks: laws, options, seeds, errors and interrupts.
library(ctables)
options(warn = 2)
set.seed(1)

# Whether the tables take as many values as `chances` has, in those shares, which are sorted.
follows <- function(tables, chances) {
  seen <- sort(table(vapply(tables, toString, "")))
  length(seen) == length(chances) && chisq.test(seen, p = chances, rescale.p = TRUE)$p.value > 1e-6
}
has_margins <- function(tables, r, c) all(vapply(tables, function(x) all(rowSums(x) == r, colSums(x) == c), NA))
fails <- function(kind, text, call) {
  error <- tryCatch(call, error = identity)
  inherits(error, paste0("ctables_", kind)) && grepl(text, conditionMessage(error), fixed = TRUE)
}

tables <- rctable(5000, c(a = 4, b = 3), c(2, 5))
stopifnot(
  follows(tables, c(1, 1, 1)), !follows(tables, c(1, 2, 4)), has_margins(tables, c(4, 3), c(2, 5)),
  is.integer(tables[[1]]), identical(rownames(tables[[1]]), c("a", "b")), attr(tables, "exact"),
  follows(rctable(5000, c(4, 3), c(2, 5), law = "hypergeometric"), c(1, 2, 4)),
  follows(rctable(5000, rep(1, 4), rep(1, 4), zero_diagonal = TRUE), rep(1, 9)),
  follows(rctable(5000, rep(2, 5), upper = 1, zero_diagonal = TRUE, symmetric = TRUE), rep(1, 12)),
  length(rctable(0, 1, 1)) == 0, identical(rctable(1, 3, 1:2)[[1]], matrix(1:2, 1))
)

upper <- matrix(c(9, 0, 2, Inf, 9, 9), 2)
lower <- matrix(c(0, 0, 1, 0, 0, 2), 2)
tables <- rctable(200, c(7, 6), c(3, 4, 6), lower = lower, upper = upper)
stopifnot(has_margins(tables, c(7, 6), c(3, 4, 6)), vapply(tables, function(x) all(x >= lower, x <= upper), NA))

huge <- c(3e9, 5e9, 1)
stopifnot(has_margins(rctable(3, huge, rev(huge)), huge, rev(huge)))

# More tables than one batch holds.
tables <- rctable(500, rep(9, 50), rep(9, 50))
stopifnot(has_margins(tables, 9, 9), !anyDuplicated(tables))

tables <- rctable(3, rep(9, 8), rep(9, 8), exact = FALSE, method = "chain")
stopifnot(has_margins(tables, 9, 9), !attr(tables, "exact"), attr(tables, "method") == "chain")

seeded <- function(seed) {
  set.seed(seed)
  list(rctable(2, 11:15, 11:15), rctable(2, 11:15, 11:15))
}
stopifnot(identical(seeded(1), seeded(1)), !identical(seeded(1), seeded(2)), !anyDuplicated(seeded(1)))

stopifnot(
  fails("invalid", "same total", rctable(1, 1:2, 1:3)),
  fails("invalid", "r must hold whole numbers", rctable(1, c(1.5, 1.5), 1:2)),
  fails("invalid", "c must hold whole numbers", rctable(1, 1:2, c(NA, 3))),
  fails("invalid", "n must be one whole number", rctable(-1, 1:2, 1:2)),
  fails("invalid", "c is needed", rctable(1, 1:2)),
  fails("invalid", "2 by 3 matrix", rctable(1, c(3, 3), 1:3, upper = t(upper))),
  fails("infeasible", "count from 0", rctable(1, c(3, 1), c(2, 2), upper = 1)),
  fails("budget", "max_attempts", rctable(99, rep(9, 9), rep(9, 9), method = "columnwise", max_attempts = 1))
)

if (requireNamespace("vegan", quietly = TRUE)) {
  counts <- matrix(c(5, 0, 2, 1, 3, 4), 2)
  null <- simulate(vegan::nullmodel(counts, ctables_commsim(binary = FALSE)), nsim = 20)
  stopifnot(
    has_margins(asplit(null, 3), rowSums(counts), colSums(counts)), max(null) > 1,
    fails("invalid", "diagonal", simulate(vegan::nullmodel(diag(3), ctables_commsim(zero_diagonal = TRUE))))
  )
}

# A time limit and Ctrl-C both end a draw that would take for ever, and arrive as R's own conditions.
endless <- function() rctable(1, rep(20, 20), rep(20, 20), method = "columnwise", max_attempts = 2^53)
ending <- tryCatch({
  setTimeLimit(elapsed = 0.5, transient = TRUE)
  endless()
}, error = identity)
setTimeLimit()
stopifnot(inherits(ending, "error"), !inherits(ending, "ctables_error"))

if (.Platform$OS.type == "unix") {
  ending <- tryCatch({
    system(sprintf("(sleep 2; kill -INT %d)", Sys.getpid()), wait = FALSE)
    endless()
  }, interrupt = identity)
  stopifnot(inherits(ending, "interrupt"))
}
stopifnot(has_margins(rctable(2, 1:3, 1:3), 1:3, 1:3))
