mgus <- transform(
  mgus2,
  time = ifelse(pstat == 1, ptime, futime),
  state = factor(ifelse(pstat == 1, 1, 2 * death), 0:2, c("censored", "pcm", "death"))
)
limits_of <- function(table) unname(as.matrix(table[c("estimate", "lower", "upper")]))

test_that("smooth = FALSE gives survfit's survival, restricted mean and quantiles", {
  same <- function(ours, theirs, times, given = NULL, with_mean = TRUE) {
    read <- function(type, ...) {
      limits_of(predict(ours, ..., type = type, smooth = FALSE, given = given))
    }
    at <- summary(theirs, times)
    expect_equal(read("survival", times), cbind(at$surv, at$lower, at$upper))
    expect_equal(read("cumulative_hazard", times)[, 1], at$cumhaz)
    quartiles <- vapply(
      quantile(theirs), function(x) as.vector(t(x)), numeric(3 * max(1, length(theirs$strata)))
    )
    expect_equal(read("quantile"), unname(replace(quartiles, is.na(quartiles), Inf)))
    if (with_mean) {
      means <- rbind(summary(theirs, rmean = max(times))$table)
      expected <- means[, "rmean"] + outer(means[, "se(rmean)"], stats::qnorm(c(0.5, 0.025, 0.975)))
      expect_equal(read("restricted_mean", max(times)), unname(expected))
    }
  }
  both <- function(formula, data, ...) {
    same(kernel_hazard(formula, data), survfit(formula, data), ...)
  }
  both(Surv(time, status) ~ sex, lung, c(100, 365, 730))
  both(Surv(time, status) ~ celltype, veteran, c(10, 100))
  both(Surv(rtime, recur) ~ 1, rotterdam, c(1000, 5000))
  later <- survfit(Surv(time, status) ~ 1, subset(lung, time > 180))
  same(kernel_hazard(Surv(time, status) ~ 1, lung), later, c(300, 600), 180, FALSE)
  eyes <- kernel_hazard(Surv(futime, status) ~ 1, retinopathy, cluster = id)
  same(eyes, survfit(Surv(futime, status) ~ 1, retinopathy, cluster = id), c(12, 48), NULL, FALSE)
})

test_that("the incidences are survfit's, and add up to 1 with survival", {
  fit <- kernel_hazard(Surv(time, state) ~ sex, mgus, cause = c("pcm", "death"))
  theirs <- summary(survfit(Surv(time, state) ~ sex, mgus), c(60, 240))
  ours <- predict(fit, c(60, 240), type = "incidence", smooth = FALSE)
  expect_equal(
    limits_of(ours), cbind(c(theirs$pstate[, -1]), c(theirs$lower[, -1]), c(theirs$upper[, -1]))
  )
  expect_equal(as.character(ours$cause), rep(c("pcm", "death"), each = 4))
  expect_equal(as.character(ours$group), rep(c("sex=F", "sex=M"), 2, each = 2))
  free <- predict(fit, 60, type = "survival")$estimate
  expect_equal(rowSums(matrix(predict(fit, 60, type = "incidence")$estimate, 2)), 1 - free)
  expect_equal(hazard_contrast(fit, "survival", 60, reference = "M")$estimate, free[1] - free[2])
  one <- kernel_hazard(Surv(time, state) ~ sex, mgus, cause = "pcm")
  expect_equal(
    limits_of(predict(one, c(60, 240), type = "incidence", smooth = FALSE)), limits_of(ours)[1:4, ]
  )
  expect_warning(alone <- predict(one[1], 60, type = "incidence"), "Name all of the causes")
  expect_true(is.na(alone$estimate))
})

test_that("contrasts can be tidied and drawn", {
  fit <- kernel_hazard(Surv(time, status) ~ sex, lung, time_unit = "days")
  gained <- hazard_contrast(fit, "restricted_mean", times = 730, given = 100)
  expect_equal(
    gained$estimate, diff(predict(fit, 730, type = "restricted_mean", given = 100)$estimate)
  )
  expect_named(tidy(gained), c("group", "at", "estimate", "conf.low", "conf.high", "p.value"))
  expect_named(
    tidy(fit, times = 1, type = "survival"), c("group", "at", "estimate", "conf.low", "conf.high")
  )
  expect_true(
    "Survival, sex=2 / sex=1" %in% drawn_text(
      plot(hazard_contrast(fit, "survival", scale = "ratio"))
    )
  )
  medians <- predict(fit, type = "quantile", p = 1:99 / 100)
  expect_true("Share that has had the event" %in% drawn_text(plot(medians)))
  expect_equal(
    ggplot2::autoplot(predict(fit, type = "survival", smooth = FALSE))$labels$y, "Survival"
  )
  expect_warning(predict(fit[1], 2000, type = "survival"), "follow-up ends at 1022")
  arms <- kernel_hazard(Surv(rfstime, status) ~ hormon, gbsg)
  expect_warning(hazard_contrast(arms, "survival", 900, reference = 1), "give it as text: '1'")
  expect_error(predict(fit, type = "mean"), "type must be one of")
  expect_error(predict(fit, type = "survival", per = 100), "only for the plain hazard")
  expect_error(hazard_contrast(fit[1], "survival"), "two different strata")
})

test_that("a regression's numbers are near those of coxph", {
  model <- hazard_regression(Surv(time, status) ~ age + sex, lung, time_varying = FALSE)
  cox <- coxph(Surv(time, status) ~ age + sex, lung)
  new <- data.frame(age = c(50, 70), sex = 2:1, row.names = c("a", "b"))
  theirs <- summary(survfit(cox, new, conf.type = "log-log"), 400)
  ours <- predict(model, new, 400, "survival")
  expect_equal(
    unlist(ours[3:5], use.names = FALSE),
    c(theirs$surv, theirs$lower, theirs$upper),
    tolerance = 0.08
  )
  expect_equal(
    limits_of(predict(model, new, 400, "survival", given = 0)), unname(as.matrix(ours[3:5]))
  )
  expect_named(predict(model, new, 400, "survival", conf.int = FALSE), c("row", "time", "survival"))
  medians <- predict(model, new, type = "quantile", p = 0.5)
  expect_equal(medians$row, c("a", "b"))
  expect_equal(medians$estimate, c(quantile(survfit(cox, new), 0.5)$quantile), tolerance = 0.1)
  each <- predict(model, times = 400, type = "restricted_mean")$estimate
  expect_equal(
    predict(model, times = 400, type = "restricted_mean", average = TRUE)$estimate,
    mean(each),
    tolerance = 1e-3
  )
  gap <- hazard_contrast(model, "survival", 400, covariate = "sex")
  expect_equal(gap$estimate, diff(standardize_hazard(model, "sex", times = 400)$survival))
  expect_equal(gap$group, 2)
  expect_equal(log(gap$p_value), log(summary(cox)$coefficients["sex", 5]), tolerance = 0.05)
})

test_that("a regression for each cause gives incidences", {
  formula <- Surv(time, state) ~ age + sex
  models <- hazard_regression(formula, mgus, cause = c("pcm", "death"), time_varying = FALSE)
  new <- data.frame(age = 65, sex = c("F", "M"))
  steps <- lapply(c("pcm", "death"), function(cause) {
    curves <- survfit(coxph(Surv(time, state == cause) ~ age + sex, mgus), new)
    apply(rbind(0, curves$cumhaz[curves$time <= 120, ]), 2, diff)
  })
  total <- steps[[1]] + steps[[2]]
  before <- exp(total / 2 - apply(total, 2, cumsum))
  theirs <- unlist(lapply(steps, function(x) colSums(before * x)), use.names = FALSE)
  expect_equal(predict(models, new, 120)$estimate, theirs, tolerance = 0.02)
  expect_equal(levels(hazard_contrast(models, "incidence", 120, "sex")$cause), c("pcm", "death"))
  expect_equal(tidy(models)$estimate[3:4], unname(coef(models$death)))
  expect_warning(predict(models$pcm, new, 120, "incidence"), "other causes compete")
  expect_error(standardize_hazard(models, "sex"), "choose the cause first")
})

test_that("rows that na.exclude left out keep their places", {
  model <- hazard_regression(Surv(time, status) ~ wt.loss, lung, na.action = na.exclude)
  expect_equal(
    is.na(predict(model, times = 9, type = "restricted_mean")$estimate), is.na(lung$wt.loss)
  )
})
