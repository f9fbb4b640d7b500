set.seed(1)
arm <- rep(1:2, 1500)
death <- rexp(3000, 0.1 * arm)
gap <- runif(3000, 1.5, 2.5)
left <- pmin(gap * floor(death / gap), 8 * gap)
right <- ifelse(death < 8 * gap, left + gap, NA)
visits <- data.frame(left = ifelse(left == 0, NA, left), right, arm)

test_that("interval2 gives each group's hazard, with tables and plots", {
  fit <- kernel_hazard(Surv(left, right, type = "interval2") ~ arm, visits)
  expect_equal(predict(fit, c(2, 8))$hazard, c(0.1, 0.1, 0.2, 0.2), tolerance = 0.08)
  expect_equal(hazard_ratio(fit, times = 5)$ratio, 2, tolerance = 0.1)
  expect_equal(sum(hazard_periods(fit, c(0, 5, 30))$events), sum(!is.na(right)))
  expect_output(print(fit), "interval-censored")
  expect_true("arm=2" %in% drawn_text(plot(fit, crude = TRUE)))
  file <- tempfile()
  saveRDS(fit, file)
  expect_identical(predict(readRDS(file), 3.3), predict(fit, 3.3))
})

test_that("every way to write the response agrees", {
  expected <- hazard_of(kernel_hazard(Surv(left, right, type = "interval2") ~ 1, visits))
  status <- ifelse(is.na(right), 0, ifelse(left == 0, 2, 3))
  coded <- Surv(ifelse(status == 2, right, left), right, status, type = "interval")
  expect_identical(hazard_of(kernel_hazard(coded)), expected)
  in_days <- transform(
    visits,
    left = as.difftime(7 * left, units = "days"), right = as.difftime(7 * right, units = "days")
  )
  weeks <- kernel_hazard(Surv(left, right, type = "interval2") ~ 1, in_days, time_unit = "weeks")
  expect_equal(hazard_of(weeks), expected, tolerance = 1e-6)

  seen <- death > gap
  from_left <- kernel_hazard(Surv(pmax(death, gap), seen, type = "left") ~ 1)
  bounds <- Surv(ifelse(seen, death, NA), pmax(death, gap), type = "interval2")
  expect_identical(hazard_of(from_left), hazard_of(kernel_hazard(bounds)))
})

test_that("entry goes beside an interval-censored response", {
  fit <- kernel_hazard(Surv(50 + left, 50 + right, type = "interval2"), entry = rep(50, 3000))
  expect_equal(predict(fit, c(20, 52))$hazard, c(NA, 0.145), tolerance = 0.08)
  aged <- data.frame(l = 50 + left, r = 50 + right, since = 50)
  by_formula <- kernel_hazard(Surv(l, r, type = "interval2") ~ 1, aged, entry = since)
  expect_identical(hazard_of(by_formula), hazard_of(fit))
  expect_error(kernel_hazard(Surv(time, status) ~ 1, lung, entry = age), "Surv\\(entry, exit")
})

test_that("what makes no sense is refused", {
  response <- Surv(left, right, type = "interval2")
  expect_error(kernel_hazard(response, bandwidth = "cv"), "needs the time of each event")
  expect_error(kernel_hazard(response, cause = "a"), "cause needs each row's state")
  expect_error(risk_table(response), "needs kernel_hazard")
  negative <- data.frame(left = c(1, -2), right = 3)
  expect_error(
    kernel_hazard(Surv(left, right, type = "interval2") ~ 1, negative),
    "negative.*row 2"
  )
})

test_that("dates of detection point to interval censoring", {
  found <- 10 * ceiling(death / 2) + rnorm(3000, 0, 0.5)
  expect_warning(kernel_hazard(found), "type = 'interval2'", class = "hazardry_warning")
})
