set.seed(2)
size <- 4000
people <- data.frame(arm = rep(0:1, size / 2), score = rnorm(size), id = seq_len(size))
first <- rexp(size, 0.1 * exp(-0.6 * people$arm))
second <- rexp(size, 0.2 * exp(0.5 * people$score))
people$time <- pmin(first, second, 12)
people$state <- factor((people$time < 12) * (1 + (second < first)), 0:2, c("none", "a", "b"))
gap <- 12 / sample(5:9, size, replace = TRUE)
people$left <- ifelse(people$state == "none", 12, gap * floor(people$time / gap))
people$right <- ifelse(people$state == "none", NA, people$left + gap)

test_that("a regression on intervals agrees with Cox's on the exact times", {
  exact <- coxph(Surv(time, state != "none") ~ arm + score, people)
  bounds <- Surv(left, right, type = "interval2") ~ arm + score
  model <- hazard_regression(bounds, people, time_varying = FALSE, cluster = id)
  expect_equal(coef(model), coef(exact), tolerance = 0.04)
  expect_equal(diag(vcov(model)), diag(vcov(exact)), tolerance = 0.1)
  later <- transform(people, left = left + 40, right = right + 40, since = 40)
  entered <- hazard_regression(bounds, later, time_varying = FALSE, entry = since)
  expect_equal(coef(entered), coef(model), tolerance = 0.01)
})

test_that("causes may lie in intervals, with covariates or by group", {
  exact <- coxph(Surv(time, state == "a") ~ arm + score, people)
  model <- hazard_regression(
    Surv(left, right, type = "interval2") ~ arm + score, people,
    status = state, cause = "a", time_varying = FALSE
  )
  expect_lt(max(abs(coef(model) - coef(exact)) / sqrt(diag(vcov(exact)))), 0.5)
  bounds <- Surv(left, right, type = "interval2") ~ arm
  fit <- kernel_hazard(bounds, people, status = state, cause = c("a", "b"))
  steps <- summary(survfit(Surv(time, state) ~ arm, people), times = 5)$pstate[, -1]
  expect_equal(cumulative_incidence(fit, 5)$incidence, c(steps), tolerance = 0.04)

  unnamed <- transform(people, state = ifelse(state == "none", NA, as.character(state)))
  again <- kernel_hazard(bounds, unnamed, status = state, cause = c("a", "b"))
  expect_equal(as.data.frame(again), as.data.frame(fit))
  one <- kernel_hazard(bounds, people, status = state, cause = "a")
  expect_error(cumulative_incidence(one), "needs all of them")
  expect_error(kernel_hazard(bounds, people, status = arm, cause = "1"), "contradicts the bounds")
})

test_that("causes share their periods", {
  ended <- round(1e6 * exp(-0.5 * 0:9) * -expm1(-0.5))
  rows <- data.frame(
    year = c(1:10, 1:10, 10), state = factor(rep(c(1, 2, 0), c(10, 10, 1))),
    count = round(c(0.2 * ended, 0.8 * ended, 1e6 * exp(-5)))
  )
  fit <- kernel_hazard(
    Surv(year, state) ~ 1, rows,
    weights = count, cause = "1", rounding = "up", censored_at = "end"
  )
  expect_equal(predict(fit, times = c(0.5, 5))$hazard, c(0.1, 0.1), tolerance = 0.005)
})

split <- survSplit(Surv(time, state != "none") ~ arm + I(score > 0), people, cut = 1:11)
names(split) <- c("arm", "high", "age", "stop", "deaths")
table <- aggregate(cbind(deaths, years = stop - age) ~ arm + high + age, split, sum)

test_that("life tables have groups, and can be compared", {
  fit <- life_table_hazard(deaths ~ arm, table, start = age, end = age + 1, exposure = years)
  alone <- with(table[table$arm == 1, ], life_table_hazard(age, age + 1, deaths, years))
  expect_equal(predict(fit[2], times = 3)$hazard, predict(alone, times = 3)$hazard)
  by_position <- life_table_hazard(deaths ~ arm, table, age, age + 1, years)
  expect_equal(hazard_ratio(by_position), hazard_ratio(fit))
  cox <- coxph(Surv(time, state != "none") ~ arm, people)
  expect_equal(hazard_ratio(fit, times = 3)$ratio, exp(coef(cox))[[1]], tolerance = 0.05)
  expect_identical(update(fit, subset = high)$strata, fit$strata)
  expect_error(life_table_hazard(deaths ~ arm, table, start = age), "start, end and exposure")
})

test_that("a regression on a table is Poisson's", {
  model <- hazard_regression(
    deaths ~ arm + high, table,
    start = age, end = age + 1, exposure = years, time_varying = FALSE
  )
  poisson <- glm(deaths ~ arm + high + factor(age), "poisson", table, offset = log(years))
  expect_equal(coef(model), coef(poisson)[2:3], tolerance = 1e-4)
  expect_equal(vcov(model), vcov(poisson)[2:3, 2:3], tolerance = 0.01)
  expect_equal(nrow(standardize_hazard(model, "arm", times = 1:2)), 4)
})
