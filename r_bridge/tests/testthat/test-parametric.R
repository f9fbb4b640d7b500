exact <- kernel_hazard(Surv(time, status) ~ 1, lung, rounding = "none")
measures <- c("log_likelihood", "aic", "p_value")

test_that("the models are survreg's", {
  for (dist in c("exponential", "weibull", "lognormal", "loglogistic")) {
    theirs <- survreg(Surv(time, status) ~ 1, lung, dist = dist)
    models <- compare_parametric(exact, list(theirs, ours = dist))
    table <- summary(models)
    expect_equal(as.character(table$model), c(paste0("survreg's ", dist), "ours"))
    expect_equal(table$log_likelihood, rep(theirs$loglik[1], 2), tolerance = 1e-7)
    expect_equal(table$aic[2], AIC(theirs))
    expect_equal(table$p_value[1], table$p_value[2], tolerance = 1e-3)
    medians <- predict(models, type = "quantile", p = 0.5)
    median <- predict(theirs, lung[1, ], type = "uquantile", p = 0.5, se.fit = TRUE)
    upper <- exp(median$fit + 1.96 * median$se.fit)[[1]]
    expect_equal(medians$upper, c(upper, upper), tolerance = 5e-3)
    means <- predict(models, type = "mean")$estimate
    expect_equal(means[1], means[2], tolerance = 1e-4)
  }
})

test_that("intervals and robust limits are survreg's too", {
  visits <- transform(lung, left = 60 * ((time + age) %/% 60) - age)
  visits$right <- ifelse(visits$status == 2, visits$left + 60, NA)
  visits <- subset(visits, left > 0 & !is.na(inst))
  formula <- Surv(left, right, type = "interval2") ~ 1
  theirs <- survreg(formula, visits, cluster = age)
  fit <- kernel_hazard(formula, visits, cluster = age)
  models <- compare_parametric(fit, "weibull")
  expect_equal(summary(models)$log_likelihood, theirs$loglik[1], tolerance = 1e-7)
  scale <- tidy(models)[2, ]
  ratio <- log(scale$conf.high / scale$estimate) / (1.96 * sqrt(theirs$var[1, 1]))
  expect_true(ratio > 1 && ratio < 1.2) # ours allows for the few clusters
})

test_that("a fit of flexsurv is read by the parts that it documents", {
  # flexsurv is not among the dependencies, so this has the same parts as its Gompertz fit.
  ours <- compare_parametric(exact, "gompertz")
  values <- stats::setNames(tidy(ours)$estimate, c("shape", "rate"))
  theirs <- structure(class = "flexsurvreg", list(
    ncovs = 0, optpars = 1:2, res = cbind(est = values),
    res.t = cbind(est = c(values[1], log(values[2])), se = c(4e-4, 0.13)),
    dlist = list(name = "gompertz", inv.transforms = c(identity, exp)),
    dfns = list(H = function(x, shape, rate) rate / shape * expm1(shape * x))
  ))
  models <- compare_parametric(exact, theirs)
  expect_equal(summary(models)[measures], summary(ours)[measures], tolerance = 1e-3)
  means <- lapply(list(models, ours), function(x) unlist(predict(x, type = "mean")[3:5]))
  expect_equal(means[[1]], means[[2]], tolerance = 1e-3)
})

test_that("strata are tabled, drawn and saved", {
  fit <- kernel_hazard(Surv(rfstime / 365.25, status) ~ hormon, gbsg, time_unit = "years")
  models <- unserialize(serialize(compare_parametric(fit), NULL))
  expect_equal(levels(summary(models)$group), c("hormon=0", "hormon=1"))
  expect_output(print(models), "generalized_gamma")
  means <- predict(models, 20, "restricted_mean")
  alone <- predict(compare_parametric(fit[2]), 20, "restricted_mean")
  expect_equal(means$estimate[8:14], alone$estimate)
  expect_true(all(means$extrapolated))
  text <- drawn_text(plot(models, until = 20))
  expect_true(all(c("hormon=1", "Extrapolation", "Log-logistic", "Hazard per year") %in% text))
  expect_false("Extrapolation" %in% drawn_text(plot(models, until = 5)))
  for (until in c(5, 20)) {
    expect_length(ggplot2::ggplot_build(ggplot2::autoplot(models, until = until))$data, 4)
  }
  expect_true("Survival" %in% drawn_text(plot(predict(models, 0:20))))
})

test_that("models that have no single hazard are refused", {
  refused <- function(model, message) expect_error(compare_parametric(exact, model), message)
  refused(survreg(Surv(time, status) ~ age, lung), "covariates")
  refused(survreg(Surv(time, status) ~ strata(sex), lung), "covariates or strata")
  refused(survreg(Surv(time, status) ~ 1, lung, dist = "gaussian"), "positive times")
  refused(survfit(Surv(time, status) ~ 1, lung), "got a survfit")
  refused("lnorm", "'lognormal'")
  refused(c("gamma", "gamma"), "a named list")
})

test_that("tidy() gives the limits that it is asked for", {
  models <- compare_parametric(kernel_hazard(Surv(time, status) ~ 1, lung), "exponential")
  half <- tidy(models, conf.level = 0.5)
  expect_equal(log(half$conf.high / half$estimate), qnorm(0.75) / sqrt(165), tolerance = 1e-3)
})
