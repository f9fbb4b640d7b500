fit <- kernel_hazard(Surv(time, status) ~ sex, lung, time_unit = "days")

test_that("tables have the documented columns", {
  expect_named(as.data.frame(fit), c("strata", "time", "hazard", "lower", "upper", "bandwidth"))
  expect_named(tidy(fit), c("strata", "time", "estimate", "conf.low", "conf.high", "bandwidth"))
  expect_named(confint(fit), c("strata", "time", "lower", "upper"))
  expect_equal(as.data.frame(fit, per = 1000)$upper, 1000 * as.data.frame(fit)$upper)
})

test_that("predict takes a single time, and repeats the stored curve", {
  row <- fit$curves[[1]]$table[40, ]
  predicted <- predict(fit, row$time)
  expect_equal(nrow(predicted), 2)
  expect_equal(predicted[1, -1], row, ignore_attr = TRUE, tolerance = 1e-12)
  expect_true(all(is.na(predict(fit, 5000)$hazard)))
  expect_error(predict(fit, newdata = lung), "options are times")
})

test_that("bands and higher levels are wider", {
  expect_true(all(confint(fit, band = TRUE)$upper > confint(fit)$upper))
  expect_true(all(confint(fit, level = 0.99)$upper > confint(fit)$upper))
})

test_that("summary has survfit's numbers at risk", {
  times <- c(0, 100, 365)
  theirs <- summary(survfit(Surv(time, status) ~ sex, lung), times = times)
  expect_equal(summary(fit, times)$n.risk, theirs$n.risk)
  expect_output(print(summary(fit)), "local-likelihood estimator.*n.risk")
  expect_output(print(fit), "sex=1 +138 +112")
})

test_that("plots are labelled", {
  text <- drawn_text(plot(fit, per = 1000, crude = TRUE, band = TRUE))
  expected <- c("Time (days)", "Hazard per 1,000 person-days", "sex=2", "At risk", "138")
  expect_equal(intersect(expected, text), expected)
  ratio <- drawn_text(plot(hazard_ratio(fit)))
  expect_true("Hazard ratio, sex=2 against sex=1" %in% ratio)
})

test_that("margins and scale last until the next plot", {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  grDevices::dev.control("enable")
  margins <- par("mar")
  plot(fit, per = 1000)
  expect_gt(par("mar")[1], margins[1])
  lines(fit)
  last <- utils::tail(grDevices::recordPlot()[[1]], 1)[[1]][[2]][[2]]
  expect_equal(last$y, 1000 * fit$curves[[2]]$table$hazard)
  plot(1:3)
  expect_equal(par("mar"), margins)
})

test_that("update() and tidy() take their usual arguments", {
  expect_equal(update(fit, bandwidth = 20)$curves[[1]]$facts$bandwidth, "20")
  expect_null(update(fit, . ~ 1)$strata)
  expect_equal(tidy(fit, conf.level = 0.5)$conf.low, confint(fit, level = 0.5)$lower)
})

test_that("autoplot draws the curve", {
  plot <- ggplot2::autoplot(fit, crude = TRUE)
  expect_equal(ggplot2::layer_data(plot, 3)$y, as.data.frame(fit)$hazard)
})

test_that("contrasts of fits with a given bandwidth are those of the curves", {
  fit <- kernel_hazard(Surv(time, status) ~ sex, lung, bandwidth = 30)
  curves <- predict(fit, 200)$hazard
  expect_equal(hazard_ratio(fit, times = 200)$ratio, curves[2] / curves[1])
  expect_equal(hazard_ratio(fit, "sex=1", times = 200)$ratio, curves[1] / curves[2])
  expect_equal(hazard_difference(fit, times = 200, per = 10)$difference, 10 * diff(curves))
  expect_error(hazard_ratio(fit, "sex=3"), "'sex=1', 'sex=2'")
})

test_that("a fit saved in format 1 opens whole", {
  saved <- readRDS(test_path("fixtures", "format-1.rds"))
  stored <- as.data.frame(saved)
  expect_output(print(saved), "arm=2")
  expect_equal(predict(saved, saved$curves[[1]]$table$time), stored, tolerance = 1e-9)
  expect_gt(nrow(bandwidth_selection(saved)), 0)
  saved$format_version <- 99
  expect_error(print(saved), "upgrade hazardry")
})
