# Runs fisher.test for fisher.py:  Rscript fisher.R SPEND < tables
#
# A line of input is a number of rows, and then the cells by rows. For each it prints the p-value and the
# mean CPU seconds of a call over SPEND seconds, or NA NA if the call fails.

spend <- as.numeric(commandArgs(trailingOnly = TRUE))

cpu <- function() sum(proc.time()[1:2])
pvalue <- function(table) fisher.test(table, conf.int = FALSE)$p.value
invisible(compiler::enableJIT(0))  # compiling this script would count against the first table
invisible(pvalue(diag(3)))

input <- file("stdin")
lines <- readLines(input)
close(input)
for (line in lines) {
  numbers <- scan(text = line, quiet = TRUE)
  table <- matrix(numbers[-1], numbers[1], byrow = TRUE)
  start <- cpu()
  p <- tryCatch(pvalue(table), error = function(error) NA)
  calls <- 1
  while ((elapsed <- cpu() - start) < spend && !is.na(p)) {
    for (call in seq_len(ceiling(calls / 4))) pvalue(table)
    calls <- calls + ceiling(calls / 4)
  }
  cat(sprintf("%.15g", c(p, if (is.na(p)) NA else elapsed / calls)), "\n")
  flush(stdout())
}
