rates <- c("hazard", "lower", "upper")
rows <- transform(lung, start = time %/% 3, count = 1 + seq_along(time) %% 3)

test_that("a formula's data, weights, subset and options give survfit's increments", {
  fit <- kernel_hazard(
    Surv(start, time, status) ~ 1, rows, weights = count, subset = age > 55,
    kernel = "gaussian", bandwidth = 60, times = rev(lung_times), conf.int = 0.8
  )
  sets <- survfit(Surv(start, time, status) ~ 1, rows, weights = count, subset = age > 55)
  table <- as.data.frame(fit)
  expect_equal(table$time, lung_times)
  expect_equal(table$bandwidth, rep(60, 10))
  expect_values(table[rates], limited(sets, lung_times, 0.8))
  expect_equal(fit$conf.int, 0.8)
})

test_that("so do vectors, with a cause, in another unit", {
  weeks <- function(x) as.difftime(x / 7, units = "weeks")
  fit <- kernel_hazard(
    weeks(rows$time), rows$sex * (rows$status - 1), weeks(rows$start), rows$count, cause = 2,
    kernel = "gaussian", bandwidth = weeks(60), times = weeks(lung_times), conf.int = 0.9,
    time_unit = "days", rounding = "none"
  )
  sets <- survfit(Surv(start, time, status == 2 & sex == 2) ~ 1, rows, weights = count)
  expect_values(as.data.frame(fit)[rates], limited(sets, lung_times, 0.9))
})

test_that("by default every time is an event, the kernel is Gamma and the level 95%", {
  fit <- kernel_hazard(lung$time, bandwidth = 5, times = lung_times)
  curve <- smoothed(survfit(Surv(time) ~ 1, lung), lung_times, function(t, s) {
    dgamma(s, t / 5, scale = 5)
  })
  table <- as.data.frame(fit)
  expect_values(table$hazard, curve$hazard)
  z <- (table$upper - curve$hazard) / sqrt(curve$variance * table$upper / curve$hazard)
  expect_equal(z, rep(qnorm(0.975), 10))
})

test_that("each state of a multi-state response is censored by the others", {
  fit <- lung_fit(Surv(time, factor(sex * (status - 1))) ~ 1, cause = c("2", "1"))
  of_sex <- function(code) {
    limited(survfit(Surv(time, status == 2 & sex == code) ~ 1, lung), lung_times)
  }
  expect_equal(fit$strata, c("2", "1"))
  expect_values(as.data.frame(fit)[rates], rbind(of_sex(2), of_sex(1)))
})

test_that("sampling weights enter the variance as squares", {
  w <- 40 * rows$count
  at_risk <- vapply(rows$time, function(s) sum(w[rows$time >= s]), numeric(1))
  terms <- dnorm(rows$time, 200, 60) * (rows$status == 2) * w / at_risk
  options <- list(weights = w, weight_type = "sampling", kernel = "gaussian", bandwidth = 60)
  estimate <- do.call(estimate_hazard, c(list(rows$time, rows$status, 200), options))
  expect_values(estimate$hazard, sum(terms))
  expect_values(estimate$variance, sum(terms^2))
  fit <- do.call(kernel_hazard, c(list(rows$time, rows$status), options))
  expect_values(predict(fit, 200, band = TRUE)$lower, sum(terms) - qnorm(0.975) * norm(terms, "2"))
  expect_equal(summary(fit, 200)$n.risk, sum(w[rows$time >= 200]))
})

test_that("the estimator is the one named", {
  sets <- survfit(Surv(time, status) ~ 1, lung)
  jumps <- -diff(c(1, sets$surv))
  beyond <- sum(jumps * plnorm(200, log(sets$time), 0.3, lower.tail = FALSE)) + min(sets$surv)
  fit <- kernel_hazard(
    lung$time, lung$status, kernel = "lognormal", bandwidth = 0.3, estimator = "ratio", times = 200
  )
  expect_values(hazard_of(fit), sum(jumps * dlnorm(200, log(sets$time), 0.3)) / beyond)
})

test_that("rounding and resolution say which interval a time stands for", {
  for (rounding in c("up", "nearest", "down")) {
    ends <- 0:60 + c(up = 0, nearest = 0.5, down = 1)[[rounding]]
    counts <- round(1e6 * (pexp(ends, 0.8) - pexp(ends - 1, 0.8)))
    fit <- kernel_hazard(0:60, weights = counts, rounding = rounding, resolution = 1)
    expect_values(crude_rates(fit, ends[2:5])$events, counts[3:5])
    expect_values(crude_rates(fit, ends[2:5])$rate, rep(0.8, 3), 1e-3)
    expect_values(predict(fit, 0:3)$hazard, rep(0.8, 4), 0.01)
  }
  expect_error(kernel_hazard(sqrt(1:60) + pi, resolution = 5), "resolution = 5")
})

test_that("n_jobs and progress reach Python", {
  fit <- kernel_hazard(lung$time, bandwidth = 5, n_jobs = 1, progress = TRUE)
  options <- fit$curves[[1]]$state$options
  expect_equal(options[c("n_jobs", "progress")], list(n_jobs = 1, progress = TRUE))
  expect_error(kernel_hazard(lung$time, n_jobs = 0), "n_jobs must be")
})

test_that("a life table's rates are smoothed from the middles of its intervals", {
  start <- c(300, 0, 100, 150)
  end <- c(500, 100, 150, 300)
  events <- c(40, 30, 25, 50)
  exposure <- c(9000, 20000, 8000, 15000)
  days <- function(x) as.difftime(24 * x, units = "hours")
  fit <- life_table_hazard(
    days(start), days(end), events, days(exposure),
    kernel = "gaussian", bandwidth = 60, times = lung_times, conf.int = 0.8, time_unit = "days"
  )
  sets <- list(time = (start + end) / 2, n.event = events, n.risk = exposure / (end - start))
  expect_values(as.data.frame(fit)[rates], limited(sets, lung_times, 0.8))
  expect_equal(summary(fit, c(50, 400))$n.risk, c(200, 45))
  expect_error(life_table_hazard(start, end, events, exposure, rounding = "up"), "does not apply")
})

test_that("a kernel's options reach it", {
  fit <- kernel_hazard(
    lung$time, lung$status,
    kernel = hazard_kernel("beta", interval = c(20, 820)), bandwidth = 0.1, times = c(10, 100, 400)
  )
  density <- function(t, s) dbeta((s - 20) / 800, (t - 20) / 80 + 1, (820 - t) / 80 + 1) / 800
  expected <- smoothed(survfit(Surv(time, status) ~ 1, lung), c(100, 400), density)$hazard
  expect_equal(hazard_of(fit), c(NA, expected))
  expect_error(hazard_kernel("gamma", interval = 1:2), "takes no options")
})

test_that("a rule's options reach it, and bandwidth_selection() shows its criterion", {
  rule <- bandwidth_rule("paper-global", candidates = c(9, 4), interval = c(100, 300), penalty = 7)
  fit <- kernel_hazard(Surv(time, status) ~ sex, lung, bandwidth = rule, times = lung_times)
  criterion <- function(sets) {
    curve <- function(t, b) smoothed(sets, t, function(t, s) dgamma(s, t / b, scale = b))$hazard
    penalties <- 7 * max(curve(lung_times[2:6], 4)) / (sets$n * sqrt(c(4, 9)))
    distance <- integrate(function(t) (curve(t, 4) - curve(t, 9))^2, 100, 300, abs.tol = 0)$value
    penalties + c(0, max(distance - penalties[1], 0))
  }
  expected <- lapply(1:2, function(i) criterion(lung_sets[i]))
  selection <- bandwidth_selection(fit)
  expect_equal(as.character(selection$strata), rep(c("sex=1", "sex=2"), each = 2))
  expect_equal(selection$bandwidth, c(4, 9, 4, 9))
  expect_values(selection$criterion, expected, 1e-3)
  expect_equal(selection$selected, unlist(lapply(expected, function(x) x == min(x))))

  fit <- kernel_hazard(
    lung$time, lung$status, kernel = "gaussian", bandwidth = bandwidth_rule("knn", k = 30),
    rounding = "none"
  )
  expect_equal(predict(fit, 400)$bandwidth, sort(abs(lung$time[lung$status == 2] - 400))[30])
})
