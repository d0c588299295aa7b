# mgcv's soap film for y ~ x, both terms varying. Prints the seconds and the slope's mean squared error.
suppressMessages(library(mgcv))
rows <- read.csv(commandArgs(trailingOnly = TRUE)[1])
outline <- fs.boundary()
shore <- list(list(east = outline$x, north = outline$y))
knots <- expand.grid(east = seq(-0.5, 3, by = 0.5), north = c(-0.6, -0.3, 0.3, 0.6))
rows <- rows[with(rows, inSide(shore, east, north)), ]
seconds <- system.time(fit <- gam(
  y ~ s(east, north, k = 30, bs = "so", xt = list(bnd = shore)) +
    s(east, north, by = x, k = 30, bs = "so", xt = list(bnd = shore)),
  data = rows, knots = knots, method = "REML"
))[["elapsed"]]
slope <- predict(fit, transform(rows, x = 1)) - predict(fit, transform(rows, x = 0))
cat(seconds, mean((slope - rows$beta)^2))
