rows <- transform(
  lung,
  start = time %/% 3, count = 1 + seq_along(time) %% 3, code = sex * (status - 1)
)
sets <- survfit(Surv(start, time, code == 2) ~ 1, rows, weights = count)

test_that("risk_table() takes entry, weights and cause", {
  table <- risk_table(rows$time, rows$code, rows$start, rows$count, cause = 2)
  expect_values(table, unclass(sets)[c("time", "n.event", "n.censor", "n.risk")])
  expect_equal(risk_table(c(3, 1, 3))$events, 1:2)
})

test_that("kernel_sums() takes a kernel, variances and each shape of bandwidth", {
  points <- c(4, 1, 2.5)
  kernel <- function(t, b) mapply(function(t, b) dnorm(points, t, b), t, b)
  sums <- kernel_sums(points, 1:3, c(3, 0), c(0.5, 2), "gaussian", variances = c(5, 0, 2))
  expect_equal(sums$sum, colSums(kernel(c(3, 0), c(0.5, 2)) * 1:3))
  expect_equal(sums$variance, colSums(kernel(c(3, 0), c(0.5, 2))^2 * c(5, 0, 2)))
  sums <- kernel_sums(points, 1:3, 1:3, cbind(c(0.5, 2)), "gaussian")
  expect_equal(sums$sum, rbind(colSums(kernel(1:3, 0.5) * 1:3), colSums(kernel(1:3, 2) * 1:3)))
})

test_that("estimate_hazard() takes every column and option", {
  hours <- function(x) as.difftime(24 * x, units = "hours")
  times <- c(300, 100, 200)
  table <- estimate_hazard(
    hours(rows$time), rows$code, hours(times), hours(rows$start), rows$count,
    cause = 2, time_unit = "days", kernel = "gaussian", bandwidth = 60, conf.int = 0.8
  )
  expect_equal(table[c("time", "bandwidth")], data.frame(time = times, bandwidth = 60))
  expect_values(table[c("hazard", "lower", "upper")], limited(sets, times, 0.8))
  expect_values(table$variance, smoothed(sets, times)$variance)
})

test_that("check_kernel() takes a kernel, a survival function and a scale", {
  report <- check_kernel("gaussian", function(t) exp(-sqrt(t)), scale = 40)
  detail <- stats::setNames(report$detail, report$check)
  expect_equal(report$check[!report$passed], "boundary mass")
  expect_match(detail[["boundary mass"]], "is 0.5000 at t = 0", fixed = TRUE)
  expect_match(detail[["tail compatibility"]], "s^0.50)", fixed = TRUE)
  expect_match(detail[["integral over t"]], "on [0, 30]", fixed = TRUE)
})

test_that("simulate_hazard() takes censoring, entry, horizon and seed", {
  entry <- rep(c(1, 3), 2000)
  drawn <- simulate_hazard(0.1, 4000, function(t) 0.3 + 0 * t, entry, horizon = 5, seed = 1)
  expect_equal(drawn$entry, entry)
  expect_equal(max(drawn$time), 5)
  exposure <- sum(drawn$time - entry)
  expect_gt(poisson.test(sum(drawn$status), exposure, 0.1)$p.value, 0.01)
  expect_gt(poisson.test(sum(drawn$status == 0 & drawn$time < 5), exposure, 0.3)$p.value, 0.01)
  expect_identical(simulate_hazard(1, 5, seed = 2), simulate_hazard(1, 5, seed = 2))
  expect_false(identical(simulate_hazard(1, 5, seed = 2), simulate_hazard(1, 5, seed = 3)))
  expect_error(simulate_hazard(1, 5, seed = -1), "seed must be")
})

test_that("hazard_theory() gives each quantity", {
  # For the hazard 1 + t^2 and a normal kernel, the bias is b^2.
  hazard <- function(t) 1 + t^2
  survival <- function(t) exp(-t - t^3 / 3)
  variance <- function(t, b) hazard(t) / (2 * sqrt(pi) * b * 1e6 * survival(t))
  mse <- function(t, b) b^4 + variance(t, b)
  theory <- function(quantity, at, ...) {
    hazard_theory(quantity, hazard, at, kernel = "gaussian", ...)
  }
  at <- c(1.5, 1)
  expect_values(theory("asymptotic_bias", at, bandwidth = 0.1), c(0.01, 0.01), 1e-5)
  expect_values(theory("asymptotic_variance", at, bandwidth = 0.1, size = 1e6), variance(at, 0.1))
  expect_values(theory("asymptotic_mse", at, bandwidth = 0.1, size = 1e6), mse(at, 0.1), 1e-5)
  mise <- integrate(mse, 1, 1.5, b = 0.1)$value
  expect_values(theory("asymptotic_mise", c(1, 1.5), bandwidth = 0.1, size = 1e6), mise, 1e-5)
  expect_values(theory("optimal_bandwidth", 1, size = 1e6), (variance(1, 1) / 4)^0.2, 1e-3)
  seen <- function(s) (1 - (1 - survival(s))^5) * hazard(s) * dnorm(s, 1, 0.1)
  mean <- integrate(seen, 0, 2)$value
  expect_values(theory("exact_mean", 1, bandwidth = 0.1, size = 5), mean, 1e-5)
})
