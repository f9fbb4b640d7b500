states <- transform(
  mgus2,
  time = ifelse(pstat == 1, ptime, futime), weight = 1 + id %% 4, family = id %/% 5,
  state = factor(ifelse(pstat == 1, 1, 2 * death), 0:2, c("censored", "pcm", "death"))
)

test_that("cumulative incidence and its limits are survfit's", {
  same <- function(ours, theirs, times) {
    ours <- cumulative_incidence(ours, times)
    theirs <- summary(theirs, times)
    expect_equal(ours$incidence, as.vector(theirs$pstate[, -1]))
    expect_equal(ours$lower, as.vector(theirs$lower[, -1]))
    expect_equal(ours$upper, as.vector(theirs$upper[, -1]))
  }
  fit <- function(...) kernel_hazard(..., cause = c("pcm", "death"), bandwidth = 9)
  formula <- Surv(time, state) ~ sex
  same(fit(formula, states), survfit(formula, states), c(12, 120.5, 300))
  same(
    kernel_hazard(formula, states, weight, weight_type = "sampling", cause = c("pcm", "death")),
    survfit(formula, states, weight), 120
  )
  late <- Surv(12 * age, 12 * age + time, state) ~ 1
  older <- subset(states, age >= 60)
  same(fit(late, older), survfit(late, older, id = id), c(900, 1080))
  one <- kernel_hazard(formula, states, cause = "pcm")
  both <- cumulative_incidence(fit(formula, states), 99)
  expect_equal(cumulative_incidence(one, 99)[-1], both[1:2, -1])
  expect_error(cumulative_incidence(lung_fit()), "needs a fit to a multi-state response")
})

test_that("copies in a cluster leave the limits of the incidence as they were", {
  fit <- function(data) kernel_hazard(Surv(time, state) ~ cluster(id), data, cause = "death")
  twice <- cumulative_incidence(fit(rbind(states, states)))
  expect_equal(twice, cumulative_incidence(fit(states)))
  expect_true("Cumulative incidence" %in% drawn_text(plot(twice)))
})

test_that("every way to name a cluster gives the same fit", {
  formula <- Surv(tstart, tstop, status) ~ 1
  fit <- kernel_hazard(formula, cgd, cluster = id)
  table <- as.data.frame(fit)
  expect_equal(as.data.frame(kernel_hazard(formula, cgd, id = id)), table)
  expect_equal(as.data.frame(kernel_hazard(Surv(tstart, tstop, status) ~ cluster(id), cgd)), table)
  by_vectors <- with(cgd, kernel_hazard(tstop, status, tstart, cluster = id))
  expect_equal(as.data.frame(by_vectors), table)
  expect_equal(predict(fit, table$time), table)
  expect_gt(mean(table$upper / as.data.frame(kernel_hazard(formula, cgd))$upper), 1.02)
  expect_output(print(fit), "records clusters.*203 +128")
})

test_that("recurrence of breast cancer rises and then falls", {
  fit <- kernel_hazard(Surv(rtime, recur) ~ 1, rotterdam)
  expect_equal(unique(hazard_trends(fit)$direction), c("rising", "falling"))
  expect_true(all(c(" rises", " falls") %in% drawn_text(plot(fit, trends = TRUE))))
  bars <- ggplot2::layer_data(ggplot2::autoplot(fit, trends = TRUE), 3)
  expect_equal(bars$x, hazard_trends(fit)$start)
})

test_that("the test of proportionality agrees with cox.zph", {
  for (formula in c(Surv(time, status) ~ I(karno > 60), Surv(time, status) ~ I(age > 60))) {
    ours <- test_proportionality(kernel_hazard(formula, veteran))
    expect_s3_class(ours, "htest")
    expect_equal(ours$p.value < 0.01, cox.zph(coxph(formula, veteran))$table[1, "p"] < 0.01)
  }
})

test_that("rows that go on after an event are no competing risks", {
  episodes <- transform(cgd, state = factor(status, 0:1, c("none", "infection")))
  fit <- kernel_hazard(Surv(tstart, tstop, state) ~ 1, episodes, id = id)
  expect_warning(cumulative_incidence(fit, 100), "go on after an event")
})

test_that("strata can be named by their values alone", {
  fit <- kernel_hazard(survival::Surv(time, status) ~ celltype, survival::veteran)
  expect_equal(
    hazard_ratio(fit, "adeno", "large", times = 30),
    hazard_ratio(fit, "celltype=adeno", "celltype=large", times = 30)
  )
})

test_that("repeated events without their starts get a warning", {
  expect_warning(
    kernel_hazard(survival::Surv(time, status) ~ 1, survival::valveSeat, id = id),
    "Surv(start, stop, event)", fixed = TRUE
  )
})

test_that("a legend rounds the values that it names", {
  table <- data.frame(value = c(28.8758630729185, 123456), time = 1, hazard = 1)
  expect_equal(levels(hazardry:::read_curves(table)$table$key), c("28.88", "123456"))
})

test_that("a jump is listed for its stratum, survives saving, and is marked in plots", {
  sudden <- simulate_hazard(function(t) 0.1 + 0.2 * (t > 3), 3000, horizon = 10, seed = 0)
  steady <- simulate_hazard(0.2, 3000, horizon = 10, seed = 0)
  data <- rbind(cbind(sudden, arm = "sudden"), cbind(steady, arm = "steady"))
  fit <- kernel_hazard(survival::Surv(time, status) ~ arm, data)
  found <- hazard_features(unserialize(serialize(fit, NULL)))
  expect_named(found, c("strata", "kind", "at", "lower", "upper", "ratio", "probability"))
  expect_identical(as.character(found$strata), "arm=sudden")
  expect_identical(found$kind, "jump")
  expect_true(found$lower < 3 && found$upper > 3)
  expect_equal(found$ratio, 3, tolerance = 0.1)
  expect_identical(conclusion_marks(fit, c(0, 10), FALSE, TRUE)$label, " jump")
  none <- kernel_hazard(steady$time, steady$status)
  expect_identical(nrow(hazard_features(none)), 0L)
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_silent(plot(fit, features = TRUE, trends = TRUE))
  expect_silent(plot(none, features = TRUE))
  expect_silent(print(ggplot2::autoplot(fit, features = TRUE)))
  fixed <- kernel_hazard(steady$time, steady$status, bandwidth = 1)
  expect_error(hazard_features(fixed), "default estimator")
})

test_that("a regression lists the jumps of its baseline and of its hazard ratios", {
  sudden <- simulate_hazard(function(t) 0.1 + 0.3 * (t > 3), 3000, horizon = 10, seed = 1)
  steady <- simulate_hazard(0.2, 3000, horizon = 10, seed = 0)
  data <- rbind(cbind(sudden, dose = 2), cbind(steady, dose = 0))
  model <- hazard_regression(survival::Surv(time, status) ~ dose, data)
  found <- hazard_features(unserialize(serialize(model, NULL)))
  expect_identical(found$covariate, c("(baseline)", "dose"))
  expect_true(all(found$lower < 3 & found$upper > 3))
  expect_equal(found$ratio[2], 2, tolerance = 0.1)
  data$state <- factor(data$status * (1 + seq_len(6000) %% 2), 0:2, c("none", "a", "b"))
  models <- hazard_regression(survival::Surv(time, state) ~ dose, data, cause = c("a", "b"))
  expect_identical(as.character(unique(hazard_features(models)$cause)), c("a", "b"))
  steady$dose <- seq_len(3000) %% 2
  none <- hazard_regression(survival::Surv(time, status) ~ dose, steady)
  expect_identical(nrow(hazard_features(none)), 0L)
})
