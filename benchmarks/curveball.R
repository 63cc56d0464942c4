# Runs vegan's curveball for peers.py:  Rscript curveball.R STEPS THIN... < table
#
# For each thinning it prints one line: the CPU seconds for one kept table (the best of three runs), then
# the number of checkerboards in each table kept from a chain of STEPS trades.

suppressPackageStartupMessages(library(vegan))
set.seed(0)

arguments <- as.integer(commandArgs(trailingOnly = TRUE))
start <- as.matrix(read.table(file("stdin")))
model <- update(nullmodel(start, "curveball"), nsim = 100 * nrow(start))
most <- max(1, 2^22 %/% length(start))  # tables in 16 MB

checkerboards <- function(table) {
  shared <- tcrossprod(table)
  alone <- diag(shared) - shared
  sum(alone * t(alone)) / 2
}

for (thin in arguments[-1]) {
  series <- numeric()
  while ((left <- arguments[1] %/% thin - length(series)) > 0) {
    series <- c(series, apply(simulate(model, min(left, most), thin = thin), 3, checkerboards))
  }
  size <- min(most, max(1, 2^18 %/% thin))
  seconds <- replicate(3, {
    calls <- 0
    before <- proc.time()
    while ((elapsed <- sum((proc.time() - before)[1:2])) < 0.1) {
      simulate(model, size, thin = thin)
      calls <- calls + 1
    }
    elapsed / (calls * size)
  })
  cat(min(seconds), sprintf("%.0f", series), "\n")
}
