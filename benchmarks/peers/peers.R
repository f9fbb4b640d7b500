# Fit mgcv and heft to samples written by r_peers.py.
#
#   Rscript peers.R INPUT OUTPUT ROWS SAMPLES START STOP STEP
#
# For each sample the output has 201 values each of mgcv's hazard, lower and upper limit and heft's
# hazard, and then the seconds and the peak megabytes of mgcv and of heft.

arguments <- commandArgs(trailingOnly = TRUE)
numbers <- as.numeric(arguments[-(1:2)])
rows <- numbers[1]
grid <- seq(numbers[3], numbers[4], length.out = 201)
step <- numbers[5]
invisible(lapply(c("mgcv", "polspline"), loadNamespace))

# A Poisson GAM on 100 intervals that reach a little past the scored range,
# with 30 basis functions and REML.
fit_mgcv <- function(time, event, entry) {
  edges <- seq(0, min(max(time), 1.25 * max(grid)), length.out = 101)
  if (step > 0) { # intervals of whole steps, with each exit in the middle of its step
    edges <- unique(round(edges / step)) * step
    time <- time - step / 2
  }
  time_before <- function(x) { # the sum over rows of min(x, edge), for each edge
    cell <- findInterval(x, edges) + 1
    sums <- vapply(split(x, factor(cell, seq_len(length(edges) + 1))), sum, numeric(1))
    cumsum(sums)[seq_along(edges)] + edges * (length(x) - cumsum(tabulate(cell, length(edges))))
  }
  cells <- data.frame(
    t = (edges[-1] + edges[-length(edges)]) / 2,
    events = tabulate(findInterval(time[event == 1], edges, left.open = TRUE), length(edges) - 1),
    exposure = diff(time_before(time) - time_before(entry))
  )
  fit <- mgcv::gam(
    events ~ s(t, k = 30) + offset(log(exposure)),
    family = poisson, data = cells[cells$exposure > 1e-9 * max(grid), ], method = "REML"
  )
  link <- predict(fit, data.frame(t = grid, exposure = 1), se.fit = TRUE)
  exp(c(link$fit, link$fit - 1.96 * link$se.fit, link$fit + 1.96 * link$se.fit))
}

fit_heft <- function(time, event, entry) {
  if (any(entry > 0) || rows > 1e5) { # it takes over a minute for a million
    return(rep(NA_real_, 201))
  }
  utils::capture.output(fit <- try(polspline::heft(time, event), silent = TRUE))
  if (!inherits(fit, "heft")) {
    return(rep(NA_real_, 201))
  }
  polspline::hheft(pmax(grid, max(grid) / 400), fit) # its log term has no value at 0
}

measured <- function(fit, data) {
  before <- sum(gc(reset = TRUE, full = rows > 5e4)[, 2])
  began <- Sys.time()
  values <- fit(data[, 1], data[, 2], data[, 3])
  seconds <- as.numeric(Sys.time() - began, units = "secs")
  list(values = values, cost = c(seconds, sum(gc(full = FALSE)[, 6]) - before))
}

input <- file(arguments[1], "rb")
output <- file(arguments[2], "wb")
for (i in seq_len(numbers[2])) {
  data <- matrix(readBin(input, "double", 3 * rows), rows)
  first <- measured(fit_mgcv, data)
  second <- measured(fit_heft, data)
  writeBin(as.double(c(first$values, second$values, first$cost, second$cost)), output)
}
close(input)
close(output)
