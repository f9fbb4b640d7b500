test_that("the risk table is survfit's", {
  same <- function(ours, theirs) {
    expect_equal(ours$time, theirs$time)
    expect_equal(ours$at_risk, theirs$n.risk)
    expect_equal(ours$events, theirs$n.event)
    expect_equal(ours$censored, theirs$n.censor)
  }
  same(risk_table(lung$time, lung$status), survfit(Surv(time, status) ~ 1, lung))
  same(risk_table(Surv(veteran$time, veteran$status)), survfit(Surv(time, status) ~ 1, veteran))
  same(
    risk_table(older$exit, older$death, older$age),
    survfit(Surv(age, exit, death) ~ 1, older)
  )
})

test_that("formulas, Surv objects and vectors agree, with any status coding", {
  expected <- hazard_of(kernel_hazard(Surv(time, status) ~ 1, lung))
  named <- kernel_hazard(data = lung, formula = Surv(time, status) ~ 1)
  expect_identical(hazard_of(named), expected)
  expect_identical(hazard_of(kernel_hazard(Surv(lung$time, lung$status))), expected)
  for (status in list(lung$status, lung$status - 1, lung$status == 2)) {
    expect_identical(hazard_of(kernel_hazard(lung$time, status)), expected)
  }
  text <- factor(lung$status, labels = c("alive", "dead"))
  expect_identical(hazard_of(kernel_hazard(lung$time, text, cause = "dead")), expected)
  expect_error(kernel_hazard(lung$time, text), "'alive', 'dead'.*cause =")
})

test_that("strata are named as by survfit, and fitted as if alone", {
  fit <- kernel_hazard(Surv(time, status) ~ sex + I(age > 62), lung)
  theirs <- survfit(Surv(time, status) ~ sex + I(age > 62), lung)
  expect_equal(fit$strata, trimws(names(theirs$strata)))
  alone <- kernel_hazard(Surv(time, status) ~ 1, lung, subset = sex == 2 & age <= 62)
  expect_identical(fit$curves[[3]]$table, as.data.frame(alone))
  expect_equal(kernel_hazard(Surv(time, status) ~ strata(sex), lung)$strata, c("sex=1", "sex=2"))
})

test_that("a missing value in any column drops its row", {
  data <- transform(lung, w = 2, start = 0)
  formula <- Surv(start, time, status) ~ sex
  expected <- hazard_of(kernel_hazard(formula, data[-3, ], weights = w))
  for (column in c("start", "time", "status", "sex", "w")) {
    holed <- data
    holed[3, column] <- NA
    fit <- kernel_hazard(formula, holed, weights = w)
    expect_identical(hazard_of(fit), expected)
    expect_output(print(fit), "1 observation deleted due to missingness")
    expect_error(kernel_hazard(formula, holed, weights = w, na.action = na.fail), "missing")
    expect_error(kernel_hazard(formula, holed, weights = w, na.action = na.pass), "missing")
  }
  status <- replace(lung$status == 2, 3, NA)
  fit <- kernel_hazard(lung$time, status)
  expect_identical(hazard_of(fit), hazard_of(kernel_hazard(lung$time[-3], status[-3])))
  expect_equal(as.vector(fit$na.action), 3)
})

test_that("unused levels vanish and labels stay as typed", {
  labels <- c("m\u00e4nnlich", "durations \u5973")
  data <- transform(lung, sex = factor(sex, 0:2, c("unused", labels)))
  fit <- kernel_hazard(Surv(time, status) ~ sex, data)
  expect_equal(levels(as.data.frame(fit)$strata), paste0("sex=", labels))
  data$status[data$sex == labels[2]] <- 1
  expect_warning(kernel_hazard(Surv(time, status) ~ sex, data), "sex=durations .* no events")
})

test_that("a group without events does not stop the others", {
  data <- transform(lung, status = ifelse(sex == 2, 1, status))
  expect_warning(fit <- kernel_hazard(Surv(time, status) ~ sex, data), class = "hazardry_warning")
  expect_true(all(fit$curves[[2]]$table$hazard == 0 & fit$curves[[2]]$table$upper > 0))
  expect_true(all(fit$curves[[1]]$table$hazard > 0))
})

test_that("difftimes keep their unit", {
  days <- as.difftime(lung$time, units = "days")
  plain <- hazard_of(kernel_hazard(lung$time, lung$status))
  fit <- kernel_hazard(Surv(days, lung$status) ~ 1)
  expect_equal(fit$time_unit, "days")
  expect_identical(hazard_of(fit), plain)
  expect_equal(hazard_of(kernel_hazard(days, lung$status, time_unit = "years")), plain * 365.25)
  expect_equal(predict(fit, as.difftime(2, units = "weeks")), predict(fit, 14))
  made_before <- Surv(days, lung$status)
  expect_equal(hazard_of(kernel_hazard(made_before, time_unit = "weeks")), plain * 7)
  expect_equal(hazard_of(kernel_hazard(made_before ~ 1, time_unit = "weeks")), plain * 7)
  fixed <- kernel_hazard(days, bandwidth = as.difftime(2, units = "weeks"))
  expect_equal(fixed$curves[[1]]$facts$bandwidth, "14")
  expect_error(kernel_hazard(Sys.Date() + 1:20), "subtract the origin")
})

test_that("a multi-state response gives cause-specific hazards", {
  data <- transform(
    mgus2,
    time = ifelse(pstat == 1, ptime, futime),
    state = factor(ifelse(pstat == 1, 1, 2 * death), 0:2, c("censored", "pcm", "death"))
  )
  expect_error(kernel_hazard(Surv(time, state) ~ 1, data), "'pcm', 'death'")
  death <- kernel_hazard(Surv(time, state) ~ 1, data, cause = "death")
  alone <- kernel_hazard(data$time, data$state == "death") # with no regard to shared months
  expect_equal(hazard_of(death), hazard_of(alone), tolerance = 1e-3)
  expect_output(print(death), "Event: death")
  both <- kernel_hazard(Surv(time, state) ~ 1, data, cause = c("pcm", "death"))
  expect_identical(both$curves[[2]]$table, death$curves[[1]]$table)
  by_sex <- kernel_hazard(Surv(time, state) ~ sex, data, cause = c("pcm", "death"))
  expect_equal(by_sex$strata, c("sex=F, pcm", "sex=M, pcm", "sex=F, death", "sex=M, death"))
})

test_that("refusals are clear, and in R's words", {
  expect_error(kernel_hazard(Surv(time, status) ~ age, lung), "age is numeric.*cut\\(\\)")
  expect_error(kernel_hazard(lung$time, lung$Status), "lung\\$Status is NULL")
  expect_error(kernel_hazard(cbind(lung$time, lung$status)), "must be a vector")
  expect_error(kernel_hazard(Surv(time, status) ~ offset(sex), lung), "not supported")
  expect_error(kernel_hazard(Surv(time, status) ~ 1, lung, istate = 1), "unknown argument 'istate'")
  expect_error(kernel_hazard(time ~ 1, lung), "must be a Surv")
  expect_error(kernel_hazard(lung$time, bandwith = 2), "unknown argument 'bandwith'")
  expect_error(kernel_hazard(lung$time, conf.int = 95), "conf.int must be")
  expect_error(kernel_hazard(lung$time, kernel = "gama"), "Did you mean 'gamma'")
  expect_error(bandwidth_rule("knn", size = 3), "must be one of 'k'")
  data <- lung[101:200, ]
  data$time[1:2] <- c(NA, -1)
  error <- expect_error(kernel_hazard(Surv(time, status) ~ 1, data), class = "hazardry_error")
  expect_match(conditionMessage(error), "^time is negative in 1 of 99 rows.*in row 102\\.$")
  expect_equal(list(error$argument, error$count, paste(error$row)), list("time", 1, "102"))
})

test_that("every kernel, rule and estimator has its name", {
  fit <- function(...) kernel_hazard(Surv(time, status) ~ 1, veteran, ...)$curves[[1]]$facts
  for (kernel in c("gamma1", "rig", "lognormal", "weibull", "beta", "gaussian", "epanechnikov")) {
    expect_equal(fit(kernel = kernel)$kernel, kernel)
  }
  rules <- c(outer(c("gl", "paper", "plugin"), c("global", "local"), paste, sep = "-"), "cv", "knn")
  for (rule in rules) expect_equal(fit(bandwidth = rule)$rule, rule)
  expect_equal(fit(kernel = "lognormal", bandwidth = 0.5, estimator = "ratio")$estimator, "ratio")
  expect_equal(fit(bandwidth = bandwidth_rule("cv", candidates = 7, block = 1))$bandwidth, "7")
})
