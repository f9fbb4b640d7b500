#' Plain functions on vectors
#'
#' `risk_table()` tabulates the risk sets. `kernel_sums()` gives the sums of `kernel * weight` and
#' of `kernel^2 * variance` over weighted points. `estimate_hazard()` is a whole fit as one data
#' frame. A missing value is an error in all three.
#'
#' @param time Exit times, or a `Surv` object.
#' @param times Times to estimate at.
#' @param points Times that carry the `weights` and the `variances`.
#' @param variances By default the squared weights.
#' @param bandwidth As in [kernel_hazard()]. For `kernel_sums()`: a number, one for each time, or
#'   a one-column matrix for results with a row for each bandwidth.
#' @param ... Further options of [kernel_hazard()].
#' @inheritParams kernel_hazard
#' @return `risk_table()` gives a data frame with `time`, `events`, `censored` and `at_risk`, and
#'   `estimate_hazard()` one with `time`, `hazard`, `variance`, `lower`, `upper` and `bandwidth`.
#'   `kernel_sums()` gives a list of `sum` and `variance`.
#' @examples
#' sets <- risk_table(survival::lung$time, survival::lung$status)
#' kernel_sums(sets$time, sets$events / sets$at_risk, times = c(100, 300), bandwidth = 20)$sum
#' estimate_hazard(survival::lung$time, survival::lung$status, c(100, 300), bandwidth = 20)
#' @export
risk_table <- function(time, status = NULL, entry = NULL, weights = NULL, cause = NULL) {
  read <- read_times(time, substitute(time), parent.frame(), NULL, entry)
  refuse_null(match.call(), time = read$x, status = status, entry = entry, weights = weights)
  columns <- one_cause(from_vectors(read$x, status, entry, cause, read$unit))
  python("risk_table", c(columns, list(weights = as_plain(weights, "weights"))))
}

#' @rdname risk_table
#' @export
kernel_sums <- function(points, weights, times, bandwidth, kernel = "gamma", variances = NULL) {
  python("kernel_sums", list(
    points = points, weights = weights, times = times, bandwidth = bandwidth, kernel = kernel,
    variances = variances
  ))
}

#' @rdname risk_table
#' @export
estimate_hazard <- function(time, status = NULL, times = NULL, entry = NULL, weights = NULL,
                            cause = NULL, time_unit = NULL, ...) {
  read <- read_times(time, substitute(time), parent.frame(), time_unit, entry)
  refuse_null(match.call(), time = read$x, status = status, entry = entry, weights = weights)
  columns <- one_cause(from_vectors(read$x, status, entry, cause, read$unit))
  weights <- as_plain(weights, "weights")
  options <- fit_options(..., weights = weights, times = times, time_unit = read$unit)
  names(options)[names(options) == "timeline"] <- "times"
  options$progress <- NULL
  python("estimate_hazard", c(columns, options))
}

# Turns the columns of a multi-state response into a status and one `event_of_interest`.
one_cause <- function(columns) {
  if (!is.null(columns$type)) fail("a left- or interval-censored response needs kernel_hazard()")
  if (length(columns$causes) > 1) fail("cause must be one state here")
  if (!is.null(columns$causes)) {
    cause <- columns$causes[[1]]
    if (cause %in% columns$states) {
      columns$event_observed <- columns$states
      columns$event_of_interest <- cause
    } else { # nobody has this cause, so every row is censored
      columns$event_observed <- numeric(length(columns$states))
    }
  }
  columns[!names(columns) %in% c("causes", "states")]
}

#' Check a kernel against the paper's assumptions
#'
#' A numerical check of the mass, order, rates and tails that Breuil and Kaakai assume.
#'
#' @param survival The survival function that the kernel's tails must be compatible with. By
#'   default `exp(-t / scale)`.
#' @param scale The kernel is probed at 0 and at three times below this.
#' @inheritParams kernel_hazard
#' @return A data frame with columns `check`, `passed` and `detail`.
#' @references Breuil, L. and Kaakai, S. (2025). Nonparametric hazard rate estimation with
#'   associated kernels and minimax bandwidth choice.
#' @examples
#' subset(check_kernel("weibull"), !passed)
#' @export
check_kernel <- function(kernel, survival = NULL, scale = 1) {
  python("check_kernel", list(kernel = kernel, survival = survival, scale = scale))
}

#' Draw survival times from any hazard
#'
#' @param hazard A function of time, or a constant rate.
#' @param size The number of subjects.
#' @param censoring The hazard of dropping out, in the same form.
#' @param entry The time of entry, for all or for each.
#' @param horizon The end of follow-up.
#' @param seed A whole number, which gives the same sample as in Python. By default it is drawn
#'   from R's generator, so that [set.seed()] works.
#' @return A data frame with columns `time`, `status` and `entry`.
#' @examples
#' set.seed(1)
#' sample <- simulate_hazard(function(t) 0.1 * t, 500, censoring = 0.05, horizon = 6)
#' plot(kernel_hazard(survival::Surv(time, status) ~ 1, data = sample))
#' abline(0, 0.1)
#' @export
simulate_hazard <- function(hazard, size, censoring = NULL, entry = 0, horizon = NULL,
                            seed = sample.int(.Machine$integer.max, 1)) {
  if (!is.numeric(seed) || length(seed) != 1 || !isTRUE(seed >= 0 && seed < 2^31)) {
    fail("seed must be a whole number, at least 0")
  }
  drawn <- python("simulate", list(
    hazard = hazard, size = size, censoring = censoring, entry = entry, horizon = horizon,
    seed = as.integer(seed)
  ))
  data.frame(time = drawn$duration, status = as.integer(drawn$event), entry = drawn$entry)
}

#' The theory of the paper's estimator
#'
#' The exact mean, the asymptotic error and the best bandwidth, for a known hazard and an
#' uncensored sample.
#'
#' @param quantity One of the names in the usage.
#' @param hazard A function of time, or a constant rate.
#' @param at Times; for `"asymptotic_mise"` an interval, and for `"optimal_bandwidth"` one time or
#'   an interval.
#' @param ... `bandwidth`, `size` and `kernel`, as the quantity needs.
#' @return A numeric vector.
#' @references Breuil, L. and Kaakai, S. (2025). Nonparametric hazard rate estimation with
#'   associated kernels and minimax bandwidth choice.
#' @examples
#' hazard <- function(t) 0.007 + 0.03 * exp(-0.07 * t)
#' hazard_theory("optimal_bandwidth", hazard, c(0, 300), size = 2000)
#' hazard_theory("asymptotic_bias", hazard, c(0, 20), bandwidth = 1)
#' @export
hazard_theory <- function(quantity = c("exact_mean", "asymptotic_bias", "asymptotic_variance",
                                       "asymptotic_mse", "asymptotic_mise", "optimal_bandwidth"),
                          hazard, at, ...) {
  quantity <- match.arg(quantity)
  arguments <- list(quantity = quantity, hazard = hazard, ...)
  name <- switch(quantity, asymptotic_mise = "interval", optimal_bandwidth = "where", "times")
  arguments[[name]] <- at
  python("theory", arguments)
}
