# Values worked out from survfit() and the textbook formulas, without the package.

# Smoothed Nelson-Aalen increments with their variance. The kernel is normal, with sd 60.
smoothed <- function(sets, times, density = function(t, s) dnorm(s, t, 60)) {
  terms <- outer(times, sets$time, density)
  list(
    hazard = drop(terms %*% (sets$n.event / sets$n.risk)),
    variance = drop(terms^2 %*% (sets$n.event / sets$n.risk^2))
  )
}

# The level of a band of that kernel over the times, from the tube formula.
tube_z <- function(level, times) {
  turns <- diff(range(times)) / (sqrt(2) * 60)
  excess <- function(z) 2 * pnorm(-z) + turns * exp(-z^2 / 2) / pi - (1 - level)
  uniroot(excess, c(0, 10), tol = 1e-13)$root
}

# The hazard with its Poisson score limits. A band keeps the full z deviations below.
limited <- function(sets, times, level = 0.95, band = FALSE,
                    z = if (band) tube_z(level, times) else qnorm((1 + level) / 2)) {
  curve <- smoothed(sets, times)
  middle <- curve$hazard + z^2 * curve$variance / curve$hazard / 2
  half <- sqrt(middle^2 - curve$hazard^2)
  lower <- if (band) pmax(curve$hazard - z * sqrt(curve$variance), 0) else middle - half
  data.frame(hazard = curve$hazard, lower = lower, upper = middle + half)
}

# Zou and Donner's limits, from two results of limited().
difference_of <- function(a, b) {
  gap <- a$hazard - b$hazard
  data.frame(
    difference = gap,
    lower = gap - sqrt((a$hazard - a$lower)^2 + (b$upper - b$hazard)^2),
    upper = gap + sqrt((a$upper - a$hazard)^2 + (b$hazard - b$lower)^2)
  )
}

# The r at which a limit of a - r * b is 0.
ratio_of <- function(a, b) {
  roots <- function(side) {
    root <- function(i) {
      limit <- function(r) difference_of(as.list(a[i, ]), lapply(b[i, ], `*`, r))[[side]]
      uniroot(limit, c(0, 50), tol = 1e-11)$root
    }
    vapply(seq_len(nrow(a)), root, numeric(1))
  }
  data.frame(ratio = a$hazard / b$hazard, lower = roots("lower"), upper = roots("upper"))
}

person_time <- function(exit, edges, entry = 0) {
  within <- function(start, end) sum(pmax(pmin(exit, end) - pmax(entry, start), 0))
  mapply(within, utils::head(edges, -1), edges[-1])
}

lung_times <- seq(50, 500, by = 50)
lung_sets <- survival::survfit(survival::Surv(time, status) ~ sex, survival::lung)

lung_fit <- function(formula = survival::Surv(time, status) ~ sex, ...) {
  kernel_hazard(
    formula, survival::lung,
    kernel = "gaussian", bandwidth = 60, times = lung_times, rounding = "none", ...
  )
}

# limited() for men and then for women.
lung_limits <- function(times = lung_times, ...) {
  rbind(limited(lung_sets[1], times, ...), limited(lung_sets[2], times, ...))
}

# Deaths a day between the edges, for men and then for women.
lung_rates <- function(edges) {
  rates <- function(rows) {
    tabulate(cut(rows$time[rows$status == 2], edges), length(edges) - 1) /
      person_time(rows$time, edges)
  }
  unlist(lapply(split(survival::lung, survival::lung$sex), rates), use.names = FALSE)
}

# The same numbers in the same order, whatever their names and container.
expect_values <- function(actual, expected, tolerance = 1e-7) {
  testthat::expect_equal(
    unlist(actual, use.names = FALSE) / max(abs(unlist(expected))),
    unlist(expected, use.names = FALSE) / max(abs(unlist(expected))),
    tolerance = tolerance, ignore_attr = TRUE, label = deparse(substitute(actual))[1]
  )
}
