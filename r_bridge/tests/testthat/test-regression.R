model <- hazard_regression(Surv(time, status) ~ trt + karno + strata(celltype), veteran)
surveyed <- transform(heart, weight = 1 + id %% 3 / 2)

test_that("constant effects and their variances are coxph's", {
  same <- function(formula, data, ...) {
    ours <- hazard_regression(formula, data, time_varying = FALSE, ...)
    theirs <- coxph(formula, data, robust = list(...)$robust %in% TRUE)
    expect_equal(coef(ours), coef(theirs), tolerance = 1e-4)
    expect_equal(vcov(ours), vcov(theirs), tolerance = 1e-3)
  }
  same(Surv(time, status) ~ trt * karno + celltype + splines::ns(age, 2), veteran, robust = FALSE)
  same(Surv(time, status) ~ karno + strata(celltype, prior > 0 & trt > 5), veteran, robust = TRUE)
  same(Surv(time, status == 2) ~ age + log(bili) + factor(stage), pbc, robust = FALSE)
  same(Surv(tstart, tstop, status) ~ treat + age + cluster(id), cgd, robust = TRUE)
  same(Surv(time, status) ~ rx + strata(litter), rats, robust = FALSE)

  formula <- Surv(start, stop, event) ~ age + transplant
  ours <- hazard_regression(
    formula, surveyed, weight, age > -20, cluster = id, time_varying = FALSE,
    weight_type = "sampling"
  )
  theirs <- coxph(formula, surveyed, weight, age > -20, cluster = id)
  expect_equal(vcov(ours), vcov(theirs), tolerance = 1e-3)
  expect_equal(confint(ours), confint(theirs), tolerance = 1e-3)
})

test_that("the Karnofsky score's effect fades, as cox.zph says", {
  fit <- hazard_regression(Surv(time, status) ~ trt + karno + age, veteran)
  effect <- log(hazard_ratio(fit, c(1, 183), terms = "karno")$ratio)
  expect_equal(effect, c(-0.057, -0.015), tolerance = 0.15)
  theirs <- cox.zph(coxph(Surv(time, status) ~ trt + karno + age, veteran))$table[1:3, "p"]
  expect_equal(tidy(fit)$p.varying < 0.01, unname(theirs < 0.01))
  only <- hazard_ratio(update(fit, time_varying = "age"), c(1, 183))
  expect_equal(abs(diff(only$ratio))[c(1, 3, 5)] > 1e-9, c(FALSE, FALSE, TRUE))
})

test_that("predicted and standardised survival are near survfit's", {
  formula <- Surv(rtime, recur) ~ splines::ns(age, 2) + size + hormon + strata(grade)
  ours <- hazard_regression(formula, rotterdam, time_varying = FALSE)
  theirs <- coxph(formula, rotterdam)
  rows <- data.frame(age = c(40, 70), size = c(">50", "<=20"), hormon = 0:1, grade = 3:2)
  times <- c(700, 2000)
  expected <- summary(survfit(theirs, rows), times)$surv
  expect_equal(predict(ours, rows, times, "survival")$survival, expected, tolerance = 0.02)
  expect_equal(predict(ours, rows[2, ], times, "cumhaz")$row, c(2, 2))
  everyone <- predict(ours, transform(rotterdam, size = "20-50"), times, "survival")
  table <- standardize_hazard(ours, "size", times = times)
  expect_equal(as.character(table$value), rep(levels(rotterdam$size), each = 2))
  expect_equal(table$survival[3:4], as.vector(tapply(everyone$survival, everyone$time, mean)))
})

test_that("one cause of a multi-state response", {
  data <- transform(pbc, state = factor(status, 0:2, c("none", "transplant", "death")))
  expect_equal(
    coef(hazard_regression(Surv(time, state) ~ age, data, cause = "death")),
    coef(hazard_regression(Surv(time, status == 2) ~ age, data))
  )
})

test_that("summaries", {
  expect_output(print(model), "137 rows, 128 events, 4 strata.*p.varying")
  expect_output(print(summary(model, conf.int = 0.9)), "lower .9")
  table <- tidy(model, exponentiate = TRUE, conf.int = TRUE)
  expect_equal(table$conf.low, unname(exp(coef(model) - qnorm(0.975) * sqrt(diag(vcov(model))))))
  expect_equal(table$p.value, 2 * pnorm(-abs(table$statistic)))
  expect_equal(c(nobs(model), glance(model)$nevent), c(137, 128))
  stored <- hazard_ratio(model, band = TRUE)
  expect_equal(stored, hazard_ratio(model, unique(stored$time), band = TRUE))
})

test_that("plots", {
  expect_true(all(c("trt", "karno", "Hazard ratio") %in% drawn_text(plot(model))))
  expect_equal(ggplot2::layer_data(ggplot2::autoplot(model), 3)$y, log10(hazard_ratio(model)$ratio))
  curves <- standardize_hazard(model, "trt")
  expect_true(all(c("trt", "Survival") %in% drawn_text(plot(curves, curve = "survival"))))
  ribbon <- ggplot2::layer_data(ggplot2::autoplot(curves, curve = "survival"))
  expect_equal(ribbon$ymax, curves$survival_upper)
  expect_true("Hazard" %in% drawn_text(plot(predict(model, veteran[1:2, ]))))
})

test_that("a saved model is plain data, and needs nothing of where it was fitted", {
  fit <- local({
    knot <- 60
    bs <- splines::bs
    hazard_regression(Surv(time, status) ~ bs(age, knots = knot, degree = 1) + celltype, veteran)
  })
  environments <- 0
  bytes <- serialize(fit, NULL, refhook = function(x) {
    environments <<- environments + 1
    NULL
  })
  expect_equal(environments, 0)
  expect_equal(predict(unserialize(bytes), veteran[1, ], 30), predict(fit, veteran, 30)[1, ])
})

test_that("refusals name the column", {
  fit <- function(right, data = veteran, ...) {
    hazard_regression(reformulate(right, quote(Surv(time, status))), data, ...)
  }
  expect_error(fit("age + I(2 * age)"), "I\\(2 \\* age\\) is collinear with age")
  expect_error(fit("age + site", transform(veteran, site = "a")), "site is the same in every row")
  expect_error(fit("log(prior)"), "log\\(prior\\) is infinite.*in row 1\\.")
  expect_error(fit("age + ridge(trt)"), "ridge\\(\\) is not supported")
  expect_error(fit("strata(trt)"), "no covariates")
  expect_error(fit("age", time_varying = "karno"), "time_varying must name terms among 'age'")
  expect_warning(fit("age + I(1 - status)"), "no events where I\\(1 - status\\) is 1")
  expect_error(predict(model, data.frame(trt = 1, karno = 50, celltype = "x")), "celltype has the")
  expect_error(predict(model, data.frame(trt = 1, celltype = "large")), "no column karno")
})

test_that("terms that look at the whole sample predict as their columns would", {
  data <- transform(veteran, day = as.Date("2000-01-01") + age)
  data$wait <- as.difftime(data$age, units = "weeks")
  same <- function(right, column) {
    fit <- function(right, data) {
      hazard_regression(reformulate(right, quote(Surv(time, status))), data, time_varying = FALSE)
    }
    by_hand <- cbind(data, column)
    expected <- predict(fit("column", by_hand), by_hand[9, ], 30)
    expect_equal(predict(fit(right, data), data[9, ], 30), expected, tolerance = 1e-6)
  }
  same("I(karno - mean(karno))", data$karno)
  same("I(karno > median(karno))", data$karno > 60)
  same("relevel(factor(trt), '2')", data$trt)
  same("cut(age, 3)", cut(data$age, 3))
  same("day", data$age)
  ranked <- hazard_regression(Surv(time, status) ~ rank(age), data)
  expect_error(standardize_hazard(ranked, "age"), "rank\\(age\\) depends on the other rows")
  waited <- hazard_regression(Surv(time, status) ~ wait + trt, data)
  in_days <- data.frame(trt = 1, wait = as.difftime(7 * data$age[1], units = "days"))
  expect_equal(predict(waited, in_days, 30)$hazard, predict(waited, data[1, ], 30)$hazard)
  expect_error(predict(waited, data.frame(trt = 1, wait = 9)), "wait held difftime when fitted")
})

test_that("an effect for each stratum predicts for one stratum alone", {
  fit <- hazard_regression(Surv(time, status) ~ karno * strata(trt), veteran, time_varying = FALSE)
  expect_equal(coef(fit), coef(coxph(formula(fit), veteran)), tolerance = 1e-4)
  expect_equal(predict(fit, veteran[1, ], 30), predict(fit, times = 30)[1, ])
})

test_that("update() takes a dot, and a user's function is saved with only what it needs", {
  everything <- hazard_regression(Surv(time, status) ~ ., veteran[c(3:5, 7)])
  expect_named(coef(update(everything, . ~ . - age)), "karno")
  fit <- local({
    unrelated <- numeric(1e6)
    by <- 10
    tens <- function(x) x / by
    hazard_regression(Surv(time, status) ~ tens(karno), veteran)
  })
  expect_lt(length(serialize(fit, NULL)), 8e5)
  expect_equal(nrow(predict(unserialize(serialize(fit, NULL)), veteran[1, ], 30)), 1)
})

test_that("the regressions of several causes give a result for each", {
  ends <- transform(mgus2, time = ifelse(pstat == 1, ptime, futime))
  ends$state <- factor(ifelse(ends$pstat == 1, 1, 2 * ends$death), 0:2, c("none", "pcm", "death"))
  models <- hazard_regression(Surv(time, state) ~ sex + age, ends, cause = c("pcm", "death"))
  alone <- hazard_regression(Surv(time, state) ~ sex + age, ends, cause = "death")
  expect_equal(coef(models)[, "death"], coef(alone))
  expect_equal(confint(models, level = 0.5)["death:age", ], confint(alone, level = 0.5)["age", ])
  expect_equal(summary(models)$death$coefficients, summary(alone)$coefficients)
  expect_output(print(summary(models)), "Event: pcm")
  ratios <- hazard_ratio(models, times = c(12, 120))
  expect_equal(ratios$ratio[ratios$cause == "death"], hazard_ratio(alone, c(12, 120))$ratio)
  expect_true("death: age" %in% drawn_text(plot(models)))
  expect_equal(glance(models)$nevent, c(115, 860))
  expect_equal(dim(coef(update(models, . ~ . - age))), c(1, 2))
  expect_s3_class(ggplot2::autoplot(models), "ggplot")
})

test_that("a ratio that is close to 1 is printed with enough digits", {
  model <- hazard_regression(Surv(time, status) ~ I(karno * 1000), veteran)
  expect_output(print(summary(model)), "0[.]99996[0-9]+ +0[.]99995[0-9]+ +0[.]99997")
})
