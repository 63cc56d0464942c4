# Random tables with given margins, as a list like that of r2dtable, or as a null model for vegan.

# By the value of ctables_status. An interrupt stays R's own condition.
FAILURES <- c("invalid", "infeasible", "budget", "no_memory", "cancelled", "internal")

fail <- function(kind, ...) {
  stop(errorCondition(paste0(...), class = c(paste0("ctables_", kind), "ctables_error")))
}

as_counts <- function(x, name, infinite = FALSE) {
  is_valid <- (is.numeric(x) || is.logical(x)) && length(x) > 0 && !anyNA(x) &&
    all(x >= 0 & x == floor(x) & (x <= 2^53 | (infinite & x == Inf)))
  if (!is_valid) fail("invalid", name, " must hold whole numbers from 0 to 2^53", if (infinite) ", or Inf")
  as.double(x)
}

as_count <- function(x, name, least = 0, most = 2^53) {
  if (!is.numeric(x) || length(x) != 1 || !isTRUE(x >= least && x <= most && x == floor(x))) {
    fail("invalid", name, " must be one whole number from ", least, " to ", format(most, scientific = FALSE))
  }
  as.double(x)
}

# The library takes 0 for its default.
as_limit <- function(x, name) if (is.null(x)) 0 else as_count(x, name, least = 1)

as_flag <- function(x, name) {
  if (!isTRUE(x) && !isFALSE(x)) fail("invalid", name, " must be TRUE or FALSE")
  x
}

# One number, or the cells in row-major order.
as_bound <- function(x, name, shape, infinite) {
  if (is.data.frame(x)) x <- as.matrix(x)
  if (length(x) != 1 && !identical(dim(x), shape)) {
    fail("invalid", name, " must be one number or a ", shape[1], " by ", shape[2], " matrix")
  }
  as_counts(t(x), name, infinite)
}

# Returns the tables as an array of rows by columns by n, with their method and whether it is exact.
draw_array <- function(n, r, c, law = "uniform", lower = 0, upper = Inf, zero_diagonal = FALSE,
                       symmetric = FALSE, exact = TRUE, method = "auto", max_attempts = NULL,
                       max_memory = NULL) {
  n <- as_count(n, "n", most = .Machine$integer.max)
  r <- as_counts(r, "r")
  c <- as_counts(c, "c")
  if (!isTRUE(law %in% c("uniform", "hypergeometric"))) fail("invalid", "law must be uniform or hypergeometric")
  if (!is.character(method) || length(method) != 1) fail("invalid", "method must be one string")
  shape <- c(length(r), length(c))
  result <- .Call(C_draw, list(
    n = n, draws = max(n, 1), r = r, c = c, wide = min(max(r), max(c)) > .Machine$integer.max,
    hypergeometric = law == "hypergeometric", method = method, exact = as_flag(exact, "exact"),
    lower = as_bound(lower, "lower", shape, FALSE), upper = as_bound(upper, "upper", shape, TRUE),
    zero_diagonal = as_flag(zero_diagonal, "zero_diagonal"), symmetric = as_flag(symmetric, "symmetric"),
    max_attempts = as_limit(max_attempts, "max_attempts"), max_memory = as_limit(max_memory, "max_memory")
  ))
  if (result$status != 0) {
    names_a_place <- grepl("(row|column|cell)s? [[({]?[0-9]", result$message)
    fail(FAILURES[result$status], result$message, if (names_a_place) " (rows and columns count from 0 here)")
  }
  if (nzchar(result$message)) warning(result$message, call. = FALSE)
  result
}

rctable <- function(n, r, c, law = "uniform", lower = 0, upper = Inf, zero_diagonal = FALSE,
                    symmetric = FALSE, exact = TRUE, method = "auto", max_attempts = NULL, max_memory = NULL) {
  if (missing(c)) c <- if (isTRUE(symmetric)) r else fail("invalid", "c is needed, unless symmetric = TRUE")
  drawn <- draw_array(
    n, r, c, law, lower, upper, zero_diagonal, symmetric, exact, method, max_attempts, max_memory
  )
  labels <- if (length(names(r)) || length(names(c))) list(names(r), names(c))
  tables <- lapply(seq_len(n), function(k) matrix(drawn$tables[, , k], length(r), length(c), dimnames = labels))
  structure(tables, method = drawn$method, exact = drawn$exact)
}

ctables_commsim <- function(binary = TRUE, law = "uniform", lower = 0, upper = Inf, zero_diagonal = FALSE,
                            symmetric = FALSE, exact = TRUE, method = "auto", max_attempts = NULL,
                            max_memory = NULL) {
  if (as_flag(binary, "binary")) upper <- pmin(upper, 1)
  settings <- list(law, lower, upper, zero_diagonal, symmetric, exact, method, max_attempts, max_memory)
  simulate <- function(x, n, rs, cs, ...) {
    tables <- do.call(draw_array, c(list(n, rs, cs), settings))$tables
    # A table that the null model cannot give would look significant, whatever the statistic.
    if (any(x < lower | x > upper)) fail("invalid", "the observed table is not within lower and upper")
    if (zero_diagonal && any(diag(x) != 0)) fail("invalid", "the observed table's diagonal is not zero")
    if (symmetric && any(x != t(x))) fail("invalid", "the observed table is not symmetric")
    tables
  }
  vegan::commsim("ctables", simulate, binary = binary, isSeq = FALSE, mode = "integer")
}
