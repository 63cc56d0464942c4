# Runs vegan's curveball for chains.py, which talks to it over the standard streams.
#
# The first line has the shape, and the second the places of the ones, by columns and from 0. Each later line
# has a number of trades and a number of tables. The answer is the mean number of ones that moved from one
# table to the next, and the CPU seconds for a table. It calls the kernel that simulate() wraps.

curveball <- vegan::make.commsim("curveball")$fun
invisible(compiler::enableJIT(0))
set.seed(0)

input <- file("stdin", "r")
read_numbers <- function() scan(input, nlines = 1, quiet = TRUE)
cpu <- function() sum(proc.time()[1:2])

shape <- read_numbers()
table <- matrix(0L, shape[1], shape[2])
table[read_numbers() + 1] <- 1L

while (length(request <- as.integer(read_numbers()))) {
  calls <- 0
  start <- cpu()
  while ((elapsed <- cpu() - start) < 0.02) {  # the clock ticks in milliseconds
    tables <- curveball(x = table, n = request[2], thin = request[1])
    calls <- calls + 1
  }
  moved <- 0
  for (k in seq_len(request[2])) {
    following <- tables[, , k]
    moved <- moved + sum(following > table)
    table <- following
  }
  cat(moved / request[2], elapsed / (calls * request[2]), "\n")
  flush(stdout())
}
