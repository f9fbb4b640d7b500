fit <- kernel_hazard(Surv(time, status) ~ sex, lung)
spans <- transform(
  lung,
  start = as.difftime(time %/% 3, units = "days"), stop = as.difftime(time / 7, units = "weeks")
)

test_that("difftimes are converted however Surv() is spelt", {
  expected <- hazard_of(kernel_hazard(Surv(time %/% 3 / 365.25, time / 365.25, status) ~ 1, lung))
  in_years <- function(formula) hazard_of(kernel_hazard(formula, spans, time_unit = "years"))
  alias <- survival::Surv
  expect_equal(in_years(Surv(start, stop, status) ~ 1), expected)
  expect_equal(in_years(survival::Surv(start, stop, status) ~ 1), expected)
  expect_equal(in_years(survival:::Surv(time2 = stop, event = status, time = start) ~ 1), expected)
  expect_equal(in_years(alias(start, stop, status) ~ 1), expected)
  direct <- kernel_hazard(with(spans, survival::Surv(start, stop, status)), time_unit = "years")
  expect_equal(hazard_of(direct), expected)
  from_zero <- in_years(survival::Surv(0 * time, stop, status) ~ 1)
  expect_equal(from_zero, hazard_of(kernel_hazard(lung$time / 365.25, lung$status)))
})

test_that("a unit that cannot be known is warned about", {
  made_before <- Surv(0 * lung$time, as.difftime(lung$time, units = "days"), lung$status)
  expect_warning(kernel_hazard(made_before, time_unit = "years"), "has dropped their unit")
  expect_warning(kernel_hazard(made_before ~ 1, time_unit = "years"), "has dropped their unit")
  mixed <- Surv(time / 1000, stop, status) ~ 1
  expect_warning(kernel_hazard(mixed, spans, time_unit = "years"), "Make both difftimes")
})

test_that("a removed term makes no groups, and a misspelt column is an error", {
  expect_equal(kernel_hazard(Surv(time, status) ~ sex - ph.ecog, lung)$strata, fit$strata)
  few <- lung[c("time", "status", "sex", "age")]
  expect_equal(kernel_hazard(Surv(time, status) ~ . - age, few)$curves, fit$curves)
  formula <- Surv(time, status) ~ 1
  expect_error(kernel_hazard(formula, lung, weights = lung$typo), "lung\\$typo is NULL")
  expect_error(kernel_hazard(formula, lung, subset = lung[["typo"]]), "is NULL")
  expect_error(kernel_hazard(formula, lung, subset = lung$typo == 1), "no rows are left")
  expect_error(hazard_regression(Surv(time, status) ~ age, lung, id = lung$typo), "is NULL")
  expect_equal(nobs(kernel_hazard(formula, lung, weights = NULL)), 228)
})

test_that("haven's missing values and integer64 are read as what they are", {
  expected <- hazard_of(kernel_hazard(Surv(time, status) ~ sex, lung[-(1:3), ]))
  data <- lung
  data$time <- haven::labelled_spss(replace(lung$time, 1, 9999), na_values = 9999)
  data$sex <- haven::labelled_spss(replace(lung$sex, 2, -8), c(male = 1), na_range = c(-9, -1))
  data$status <- haven::labelled(replace(lung$status, 3, haven::tagged_na("a")), c(dead = 2))
  expect_equal(hazard_of(kernel_hazard(Surv(time, status) ~ sex, data)), expected)
  expect_equal(hazard_of(kernel_hazard(Surv(data$time, data$status) ~ data$sex)), expected)
  expect_equal(nobs(kernel_hazard(data$time, data$status)), 226)
  data <- lung
  data[c("time", "sex")] <- lapply(lung[c("time", "sex")], bit64::as.integer64)
  data$time[1:3] <- NA
  expect_equal(hazard_of(kernel_hazard(Surv(time, status) ~ sex, data)), expected)
  ids <- bit64::as.integer64(2)^60 + bit64::as.integer64(rep(1:114, 2))
  expect_output(print(kernel_hazard(lung$time, lung$status, cluster = ids)), "228 +114")
  expect_error(kernel_hazard(bit64::as.integer64(c(1, -2^40))), "the first is -1099511627776")
})

test_that("fit[i] keeps strata as it does for survfit", {
  alone <- kernel_hazard(Surv(time, status) ~ 1, lung, subset = sex == 2)
  for (part in list(fit[2], fit[-1], fit["sex=2"], fit[c(FALSE, TRUE)])) {
    expect_equal(as.data.frame(part), as.data.frame(alone))
  }
  expect_equal(hazard_ratio(fit[2:1], times = 99)$ratio, 1 / hazard_ratio(fit, times = 99)$ratio)
  expect_equal(confint(fit, "sex=2")$lower, confint(alone)$lower)
  expect_equal(fit["strata"], list(strata = c("sex=1", "sex=2")))
  expect_error(fit[3], "among 'sex=1', 'sex=2'")
})

test_that("broom's verbs", {
  expect_equal(tidy(fit, conf.int = TRUE), tidy(fit))
  expect_named(tidy(fit, conf.int = FALSE), c("strata", "time", "estimate", "bandwidth"))
  expect_equal(with(glance(fit), c(curves, events, nobs)), c(2, 165, 228))
  ratio <- hazard_ratio(fit)
  expected <- with(ratio, data.frame(time, estimate = ratio, conf.low = lower, conf.high = upper))
  expect_equal(tidy(ratio, conf.int = TRUE), expected)
  difference <- hazard_difference(fit)
  expect_equal(ggplot2::layer_data(ggplot2::autoplot(difference))$ymin, difference$lower)
})

test_that("autoplot() holds the true limits, however wide", {
  few <- suppressWarnings(kernel_hazard(c(1, 2, 3, 50), c(1, 1, 1, 0), bandwidth = 0.05))
  expect_equal(ggplot2::layer_data(ggplot2::autoplot(few))$ymax, as.data.frame(few)$upper)
  logged <- ggplot2::layer_data(ggplot2::autoplot(fit, band = TRUE, log = "y"))
  expect_equal(10^logged$ymin, confint(fit, band = TRUE)$lower)
})

test_that("survfit's arguments work, or are refused by name", {
  narrow <- ggplot2::layer_data(ggplot2::autoplot(fit, conf.int = 0.8))
  expect_equal(narrow$ymin, confint(fit, level = 0.8)$lower)
  rows <- summary(fit, 99, extend = TRUE, conf.int = 0.8)
  expect_equal(rows$lower, predict(fit, 99, level = 0.8)$lower)
  text <- drawn_text(plot(fit, conf.int = FALSE, xscale = 365.25, xmax = 730.5, mark.time = TRUE))
  at_risk <- summary(survfit(Surv(time, status) ~ sex, lung), 0:4 * 365.25 / 2)$n.risk
  expect_equal(as.numeric(grep("^[0-9]+$", text, value = TRUE)), at_risk)
  expect_error(drawn_text(plot(fit, fun = "event")), "fun does not apply")
  expect_error(predict(fit, newdata = lung), "got 'newdata'")
  expect_error(predict(fit, lung), "for covariates use hazard_regression")
})

test_that("messages are made in R's words, and leave the user's own alone", {
  expect_error(kernel_hazard(1:9, estimator = TRUE), "or NULL; got TRUE")
  expect_error(kernel_hazard(1:9, bandwidth = c(1, 2)), "got c\\(1, 2\\)")
  expect_error(kernel_hazard(c("None of the durations", "1")), "'None of the durations', in row 1")
})

test_that("labels stay for the user's own expressions", {
  data <- lung
  data$sex <- haven::labelled(lung$sex, c(M = 1, F = 2))
  formula <- Surv(time, status) ~ haven::as_factor(sex)
  men <- kernel_hazard(formula, data, subset = haven::as_factor(sex) != "F")
  expect_equal(list(nobs(men), men$strata), list(138, "haven::as_factor(sex)=M"))
  curves <- standardize_hazard(hazard_regression(formula, data), "sex", times = 99)
  plain <- hazard_regression(Surv(time, status) ~ sex, lung)
  expect_equal(curves, standardize_hazard(plain, "sex", times = 99))
})

test_that("arguments may come through other functions", {
  pass_on <- function(...) kernel_hazard(...)
  end_of <- function(fit) max(as.data.frame(fit)$time)
  in_weeks <- function(own, ...) {
    alias <- Surv
    c(
      end_of(pass_on(Surv(0 * own$time, own$stop, own$status), time_unit = "days")),
      end_of(kernel_hazard((alias(0 * own$time, own$stop, own$status)), ...))
    )
  }
  expect_equal(in_weeks(spans, time_unit = "days"), c(765, 765))
  expect_equal(nobs(pass_on(Surv(time, status) ~ 1, lung, subset = sex == 2)), 90)
  forward <- function(formula, data, na.action) kernel_hazard(formula, data, na.action = na.action)
  expect_equal(nobs(forward(Surv(lung$time, lung$status) ~ lung$ph.ecog > 0)), 227)
  expect_equal(confint(fit, NULL, 0.9), confint(fit, "hazard", 0.9))
})

test_that("a trial's flag of censoring is not silently the event", {
  trial <- data.frame(AVAL = lung$time, CNSR = 2 - lung$status, sex = lung$sex)
  expect_warning(kernel_hazard(Surv(AVAL, CNSR) ~ sex, trial), "Write CNSR == 0")
  expect_warning(hazard_regression(Surv(AVAL, event = CNSR) ~ sex, trial), "named CNSR")
  expect_warning(kernel_hazard(trial$AVAL, trial$CNSR), "named CNSR")
  expect_warning(kernel_hazard(Surv(trial$AVAL, trial[["CNSR"]])), "named CNSR")
  for (formula in c(Surv(AVAL, 1 - CNSR) ~ sex, Surv(AVAL, CNSR == 0) ~ sex)) {
    expect_equal(expect_no_warning(kernel_hazard(formula, trial))$curves, fit$curves)
  }
})

test_that("a predicted survival that ignores the other causes says so", {
  ends <- transform(mgus2, state = factor(ifelse(pstat == 1, 1, 2 * death), 0:2))
  model <- suppressWarnings(hazard_regression(Surv(ptime, state) ~ sex, ends, cause = "1"))
  expect_warning(
    predict(model, newdata = data.frame(sex = "F"), times = 100, type = "survival"),
    "takes them for censoring"
  )
})
