# R's quantreg over a grid of rho. The columns are y, its lag, and the design. Prints the seconds of its faster method.
suppressMessages(library(quantreg))
given <- commandArgs(trailingOnly = TRUE)
rows <- as.matrix(read.csv(given[1], header = FALSE))
grid <- seq(-0.99, 0.99, length.out = as.integer(given[2]))
seconds <- sapply(c("br", "fn"), function(method) system.time(
  for (rho in grid) rq.fit(rows[, -(1:2)], rows[, 1] - rho * rows[, 2], tau = 0.5, method = method)
)[["elapsed"]])
cat(min(seconds))
