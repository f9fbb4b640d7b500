# A cohort's rows as they would be on average, with these hazards by month.
cohort <- function(rates, size = 1e6) {
  left <- round(size * exp(-c(0, cumsum(rates))))
  months <- length(rates)
  data.frame(
    time = c(seq_len(months), months), status = c(rep(1, months), 0),
    n = c(-diff(left), left[months + 1])
  )
}
rates <- ifelse(1:1000 == 365, 0.15, 5e-4)
spiked <- kernel_hazard(Surv(time, status) ~ 1, cohort(rates), weights = n)

test_that("hazard_periods gives each period's rate and probability", {
  table <- hazard_periods(spiked, per = 100)
  expect_equal(table$end, 1:1000)
  expect_equal(table$hazard, 100 * rates, tolerance = 2e-3)
  expect_equal(table$probability, 1 - exp(-rates), tolerance = 2e-3)
  wide <- hazard_periods(spiked, bins = c(0, 364, 365), level = 0.5)
  margin <- qnorm(0.75) / sqrt(wide$events[2])
  expect_equal(wide$upper[2] / wide$hazard[2], 1 + margin, tolerance = 1e-5)
  by_sex <- hazard_periods(kernel_hazard(Surv(time, status) ~ sex, lung), c(0, 2000))
  expect_equal(by_sex$events, c(112, 53))
  expect_error(hazard_periods(lung), "expected the result of kernel_hazard")
})

test_that("censored_at is questioned, and obeyed", {
  set.seed(1)
  death <- rexp(50000, 0.1)
  seen <- runif(50000, 0, 5)
  data <- data.frame(time = ceiling(pmin(death, seen)), status = death <= seen)
  expect_warning(
    end <- kernel_hazard(Surv(time, status) ~ 1, data), "censored_at = 'middle'",
    class = "hazardry_warning"
  )
  drops <- -diff(log(c(1, survfit(Surv(time, status) ~ 1, data)$surv)))
  expect_equal(crude_rates(end, 0:5)$rate, drops, tolerance = 1e-3)
  middle <- kernel_hazard(data$time, data$status, censored_at = "middle")
  expect_equal(predict(middle, 0:5)$hazard, rep(0.1, 6), tolerance = 0.04)
  expect_output(print(summary(middle)), "in the middle of their last")
  expect_error(life_table_hazard(0, 1, 5, 9, censored_at = "end"), "does not apply")
})

test_that("times that differ by floating-point error are tied as in survfit", {
  time <- c(0.3, 0.1 + 0.2, 0.3, 1)
  status <- c(0, 1, 1, 1)
  theirs <- survfit(Surv(time, status) ~ 1)
  ours <- risk_table(time, status)
  expect_equal(list(ours$events, ours$at_risk), list(theirs$n.event, theirs$n.risk))
})

test_that("a tall spike is drawn, cut off and labelled", {
  expect_true("0.15" %in% drawn_text(plot(spiked)))
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  plot(spiked)
  expect_lt(par("usr")[4], 5 * 5e-4)
  drawn <- ggplot2::autoplot(spiked)
  expect_equal(max(ggplot2::layer_data(drawn, 2)$y), 0.15, tolerance = 1e-3)
  expect_equal(ggplot2::layer_data(drawn, 3)$label, "0.15")
  expect_lt(drawn$coordinates$limits$y[2], 5 * 5e-4)
})

test_that("spikes are kept or smoothed as asked, in every kind of fit", {
  rates <- ifelse(1:60 %% 12 == 0, 0.12, 0.02)
  data <- rbind(cbind(cohort(rates, 3e4), arm = 0), cbind(cohort(rates, 3e4), arm = 1))
  times <- c(22.5, 23.5, 24.5)
  table <- data.frame(start = 0:59, end = 1:60, events = 1e4 * rates, exposure = 1e4)
  curves <- function(spikes) {
    rows <- kernel_hazard(Surv(time, status) ~ 1, data, weights = n, spikes = spikes)
    periods <- life_table_hazard(table$start, table$end, table$events, table$exposure,
      spikes = spikes
    )
    model <- hazard_regression(Surv(time, status) ~ arm, data, weights = n, spikes = spikes)
    c(
      summary(rows, times = times)$hazard, summary(periods, times = times)$hazard,
      predict(model, data.frame(arm = 0), times = times)$hazard
    )
  }
  expect_equal(curves("keep"), rep(c(0.02, 0.12, 0.02), 3), tolerance = 0.02)
  expect_equal(curves("smooth"), rep(mean(rates), 9), tolerance = 0.2)
})
