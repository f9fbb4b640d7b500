test_that("a factor may interact with the strata", {
  formula <- Surv(time, status) ~ celltype * strata(trt)
  model <- hazard_regression(formula, veteran, time_varying = FALSE)
  expect_equal(coef(model), coef(coxph(formula, veteran)), tolerance = 1e-4)
})

test_that("the origin of a covariate does not matter", {
  formula <- Surv(dtime, death) ~ year * hormon + nodes
  expect_no_warning(model <- hazard_regression(formula, rotterdam, time_varying = FALSE))
  cox <- coxph(formula, rotterdam)
  expect_equal(coef(model), coef(cox), tolerance = 1e-3)
  expect_equal(vcov(model), vcov(cox), tolerance = 1e-3)
})

test_that("predictions do not depend on how a factor is coded", {
  hazards <- function(code) {
    data <- transform(gbsg, grade = code(factor(grade)))
    model <- hazard_regression(Surv(rfstime, status) ~ grade * hormon + grade:age + age, data)
    predict(model, data[c(1, 3, 9, 20), ], times = c(300, 1500))[c("hazard", "lower", "upper")]
  }
  expected <- hazards(identity)
  expect_equal(hazards(function(x) relevel(x, "3")), expected, tolerance = 1e-3)
  expect_equal(hazards(as.ordered), expected, tolerance = 1e-3)
})

test_that("weights that are not whole get coxph's robust variance", {
  data <- transform(rotterdam, weight = 0.5 + age / 37, time = dtime + seq_along(age) / 4000)
  formula <- Surv(time, death) ~ hormon
  model <- hazard_regression(formula, data, weight, time_varying = FALSE)
  expect_equal(vcov(model), vcov(coxph(formula, data, weight)), tolerance = 1e-3)
})

test_that("finegray's rows are warned of", {
  data <- transform(mgus2, time = ifelse(pstat == 0, futime, ptime))
  data$state <- factor(ifelse(data$pstat == 0, 2 * data$death, 1))
  rows <- finegray(Surv(time, state) ~ sex, data, etype = 1)
  expect_warning(
    hazard_regression(Surv(fgstart, fgstop, fgstatus) ~ sex, rows, fgwt),
    "time at risk is missing"
  )
})

test_that("a default argument of the user's function is kept as it was", {
  limit <- 60
  capped <- function(z, cap = limit) pmin(z, cap)
  model <- hazard_regression(Surv(time, status) ~ capped(age), veteran)
  before <- predict(model, data.frame(age = 75), times = 50)
  limit <- 80
  expect_equal(predict(model, data.frame(age = 75), times = 50), before)
  expect_equal(before$hazard, predict(model, data.frame(age = 60), times = 50)$hazard)
})

test_that("a change in what a function reads is refused, as are ids that R would merge", {
  settings <- list2env(list(cap = 60))
  capped <- function(z) pmin(z, settings$cap)
  model <- hazard_regression(Surv(time, status) ~ capped(age), veteran)
  settings$cap <- 40
  expect_error(predict(model, data.frame(age = 75), times = 50), "no longer has the values")
  sites <- transform(veteran, site = 1e15 + trt)
  expect_error(hazard_regression(Surv(time, status) ~ age + strata(site), sites), "would merge")
  expect_error(kernel_hazard(Surv(time, status) ~ site, sites), "would merge")
})

test_that("a wide spline is refused before it is made for every row", {
  many <- data.frame(time = rexp(5000), x = rnorm(5000))
  rows <- 0
  wide <- function(x) {
    rows <<- max(rows, length(x))
    splines::bs(x, df = 300)
  }
  expect_error(hazard_regression(Surv(time) ~ wide(x), many), "wide\\(x\\) gives 300")
  expect_equal(rows, 400)
})

test_that("na.exclude pads the predictions", {
  model <- hazard_regression(Surv(time, status) ~ wt.loss, lung, na.action = na.exclude)
  table <- predict(model, times = c(100, 300))
  expect_equal(table$row, rep(rownames(lung), each = 2))
  expect_equal(table$time, rep(c(100, 300), nrow(lung)))
  expect_equal(is.na(table$hazard), rep(is.na(lung$wt.loss), each = 2))
  expect_equal(table$hazard[5:6], predict(model, lung[3, ], times = c(100, 300))$hazard)
})

test_that("contrasts outlast an unused level, or the error says why not", {
  data <- subset(veteran, celltype != "large")
  contrasts(data$celltype) <- contr.sum(4)
  formula <- Surv(time, status) ~ celltype
  expect_error(hazard_regression(formula, data), "contrasts that include its unused level 'large'")
  contrasts(data$celltype) <- "contr.sum"
  model <- hazard_regression(formula, data, time_varying = FALSE)
  data$celltype <- C(droplevels(data$celltype), sum)
  expect_equal(coef(model), coef(coxph(formula, data)), tolerance = 1e-4)
})

test_that("tt() is refused by name", {
  expect_error(hazard_regression(Surv(time, status) ~ tt(age), lung), "tt\\(\\) is not supported")
})

test_that("the data may come first when the formula is named", {
  formula <- Surv(time, status) ~ 1
  fits <- lapply(split(lung, lung$sex), kernel_hazard, formula = formula)
  expected <- predict(kernel_hazard(formula, lung, subset = sex == 2), times = 200)
  expect_equal(predict(fits[[2]], times = 200), expected)
})

test_that("too many terms or groups are refused before they are made", {
  rows <- seq_len(1e5)
  data <- data.frame(time = rows, a = factor(rows %% 100), b = factor(rows %/% 100 %% 50))
  data <- transform(data, id = paste0("p", rows), name = paste0("n", rows))
  expect_error(hazard_regression(Surv(time) ~ a * b, data), "limit is 200 terms: a:b gives 4851")
  expect_error(kernel_hazard(Surv(time) ~ id + name, data), "the limit is 100")
  expect_error(kernel_hazard(Surv(time) ~ a + b, data), "the limit is 100")
})
