rates <- c("hazard", "lower", "upper")
fit <- lung_fit(conf.int = 0.9, time_unit = "days")
others <- seq(400, 100, by = -25)

test_that("as.data.frame() takes band and per", {
  table <- as.data.frame(fit)
  expect_equal(table$strata, factor(rep(c("sex=1", "sex=2"), each = 10)))
  expect_values(table[rates], lung_limits(level = 0.9))
  table <- as.data.frame(fit, band = TRUE, per = 1000)
  expect_values(table[rates], 1000 * lung_limits(level = 0.9, band = TRUE))
  expect_equal(table[c("time", "bandwidth")], data.frame(time = rep(lung_times, 2), bandwidth = 60))
  expect_error(as.data.frame(fit, per = 0), "per must be a positive")
  expect_error(as.data.frame(fit, level = 0.5), "use predict")
})

test_that("predict() takes times, band, level and per", {
  expect_values(predict(fit)[rates], lung_limits(level = 0.9))
  expect_values(predict(fit, others)[rates], lung_limits(others, 0.9))
  expect_values(predict(fit, level = 0.5)[rates], lung_limits(level = 0.5))
  table <- predict(fit, band = TRUE, per = 10)
  expect_values(table[rates], 10 * lung_limits(level = 0.9, band = TRUE))
  table <- predict(fit, others, band = TRUE, level = 0.99, per = 10)
  expect_values(table[rates], 10 * lung_limits(others, 0.99, band = TRUE))
  expect_equal(table$time, rep(others, 2))
})

test_that("confint() takes level and band, and passes on the rest", {
  expect_values(confint(fit)[rates[-1]], lung_limits(level = 0.9)[-1])
  table <- confint(fit, level = 0.7, band = TRUE, times = others, per = 10)
  expect_values(table[rates[-1]], 10 * lung_limits(others, 0.7, band = TRUE)[-1])
})

test_that("tidy() takes the level by either name, and passes on the rest", {
  columns <- c("estimate", "conf.low", "conf.high")
  expect_values(tidy(fit)[columns], lung_limits(level = 0.9))
  expect_values(tidy(fit, level = 0.6)[columns], lung_limits(level = 0.6))
  table <- tidy(fit, conf.level = 0.7, times = others, band = TRUE, per = 10)
  expect_values(table[columns], 10 * lung_limits(others, 0.7, band = TRUE))
})

test_that("summary() has seven of the times, or those given", {
  table <- summary(fit, per = 10)
  times <- table$time[1:7]
  expect_equal(c(nrow(table), range(times), length(unique(times))), c(14, 50, 500, 7))
  expect_values(table[rates], 10 * lung_limits(times, 0.9))
  expect_equal(table$n.risk, summary(lung_sets, times)$n.risk)
  table <- summary(fit, c(310, 11), level = 0.5)
  expect_values(table[rates], lung_limits(c(310, 11), 0.5))
  expect_equal(table$n.risk, summary(lung_sets, c(11, 310))$n.risk[c(2, 1, 4, 3)])
})

test_that("printing is as short as survfit's, and the summary has the method", {
  text <- capture.output(returned <- withVisible(print(fit)))
  expect_identical(returned, list(value = fit, visible = FALSE))
  expect_match(text, "sex=2 +90 +53 ", all = FALSE)
  by_sex <- Surv(time, status) ~ sex
  printed <- function(fit) capture.output(print(fit))
  expect_length(printed(kernel_hazard(by_sex, lung)), length(printed(survfit(by_sex, lung))))
  text <- printed(summary(fit))
  expect_match(text, "nelson-aalen estimator, gaussian kernel, fixed bandwidth", all = FALSE)
  expect_match(text, "Intervals: 90% pointwise", all = FALSE)

  thirds <- kernel_hazard(lung$time, weights = rep(1 / 7, 228), weight_type = "sampling")
  expect_output(print(thirds), " 32.57143 ")
  expect_output(print(thirds, digits = 3), " 32.6 ")
  one <- summary(lung_fit(Surv(time, status) ~ 1), 200, per = 1000)
  hazard <- 1000 * smoothed(survfit(Surv(time, status) ~ 1, lung), 200)$hazard
  expect_output(print(one), sprintf(" %.2f ", hazard), fixed = TRUE)
  expect_output(print(one, digits = 6), sprintf(" %.5f ", hazard), fixed = TRUE)
})

test_that("crude_rates() takes bins and per", {
  edges <- c(0, 90.5, 365.5, 600)
  table <- crude_rates(fit, as.difftime(edges / 7, units = "weeks"), per = 1000)
  expect_named(table, c("strata", "start", "end", "events", "exposure", "rate"))
  expect_values(table[c("start", "end")], list(rep(edges[-4], 2), rep(edges[-1], 2)))
  expect_values(table$exposure, tapply(lung$time, lung$sex, person_time, edges))
  expect_values(table$rate, 1000 * lung_rates(edges))
  expect_values(crude_rates(fit, 4)$rate, lung_rates(seq(50, 500, length.out = 5)))
  expect_equal(as.vector(table(crude_rates(fit)$strata)), floor(sqrt(c(112, 53))))
})

test_that("contrasts have Zou and Donner's limits at the fit's level", {
  curves <- lapply(1:2, function(i) limited(lung_sets[i], lung_times, 0.9))
  ratio <- hazard_ratio(fit)
  expect_named(ratio, c("time", "ratio", "lower", "upper"))
  expect_equal(ratio$time, lung_times)
  expect_values(ratio[-1], ratio_of(curves[[2]], curves[[1]]))
  expect_values(hazard_difference(fit)[-1], difference_of(curves[[2]], curves[[1]]))
})

test_that("contrasts take group, reference, times, band, level and per", {
  formula <- Surv(time, status) ~ cut(age, c(0, 58, 68, 99))
  three <- lung_fit(formula)
  sets <- survfit(formula, lung)
  curves <- lapply(1:3, function(i) limited(sets[i], others, z = tube_z(0.8, others)))
  ratio <- hazard_ratio(three, three$strata[2], 3, others, band = TRUE, level = 0.8)
  expect_values(ratio[-1], ratio_of(curves[[2]], curves[[3]]))
  difference <- hazard_difference(three, 3, three$strata[2], others, TRUE, 0.8, per = 1000)
  expect_values(difference[-1], 1000 * difference_of(curves[[3]], curves[[2]]))
  expect_values(hazard_ratio(three, 3, times = others)$ratio, curves[[3]][1] / curves[[1]][1])
  expect_error(hazard_difference(three), "two different strata")
})
