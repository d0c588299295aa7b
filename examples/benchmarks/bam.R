# mgcv's bam, with a varying intercept, a varying slope of curved0, and a curve in each curved column.
# Prints its predictions for the held rows.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[1])
held <- rows$held == "True"
rows$size <- rows$curved0 - mean(rows$curved0)
curve <- function(name) {
  knots <- min(10, length(unique(rows[!held, name])) - 1)
  if (knots < 3) name else sprintf("s(%s, bs = 'cr', k = %d)", name, knots)
}
terms <- c(
  "s(east, north, k = 500)", "s(east, north, by = size, k = 100)",
  sapply(grep("^curved", names(rows), value = TRUE), curve), grep("^straight", names(rows), value = TRUE)
)
fit <- bam(reformulate(terms, "y"), data = rows[!held, ], discrete = TRUE, nthreads = as.integer(arguments[2]))
cat(format(predict(fit, rows[held, ]), digits = 10))
