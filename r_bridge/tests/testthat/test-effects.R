test_that("s() and pspline() bend as coxph's splines do", {
  model <- hazard_regression(Surv(rfstime, status) ~ hormon + s(nodes), gbsg, time_varying = FALSE)
  cox <- coxph(Surv(rfstime, status) ~ hormon + pspline(nodes), gbsg)
  at <- c(3, 1, 6, 10, 20)
  theirs <- predict(cox, data.frame(hormon = 0, nodes = at))
  ours <- hazard_effect(model, "nodes", at)
  expect_lt(max(abs(log(ours$ratio) - (theirs - theirs[1]))), 0.3)
  expect_equal(unlist(ours[1, ], use.names = FALSE), c(3, 1, 1, 1))
  expect_lt(tidy(model)$p.nonlinear[2], 1e-4)
  expect_output(print(model), "p.nonlinear says")
  expect_true("nodes" %in% drawn_text(plot(hazard_effect(model, "nodes"))))
  expect_named(tidy(ours), c("value", "estimate", "conf.low", "conf.high"))
  formula <- Surv(rfstime, status) ~ hormon + survival::pspline(nodes, df = 4)
  expect_warning(same <- hazard_regression(formula, gbsg, time_varying = FALSE), "are not used")
  expect_equal(coef(same), coef(model))
  auto <- update(model, . ~ hormon + nodes, nonlinear = "auto")
  expect_equal(predict(auto, gbsg[1:2, ], 900), predict(model, gbsg[1:2, ], 900))
  expect_equal(hazard_effect(model, "hormon")$ratio, c(1, exp(coef(model)[[1]])))
})

test_that("a smooth that is no term by itself is refused, and the user's own s() is kept", {
  fit <- function(formula) hazard_regression(formula, lung)
  expect_error(fit(Surv(time, status) ~ sex * s(age)), "a term by itself")
  expect_error(fit(Surv(time, status) ~ log(s(age))), "a term by itself")
  expect_error(fit(Surv(time, status) ~ s(age, by = sex)), "takes one covariate")
  expect_error(fit(Surv(time, status) ~ s(age, wt.loss)), "takes one covariate")
  expect_error(fit(Surv(time, status) ~ s(factor(sex))), "a column of numbers")
  s <- function(x) x / 10
  expect_equal(
    coef(fit(Surv(time, status) ~ s(age)))[[1]], 10 * coef(fit(Surv(time, status) ~ age))[[1]]
  )
})

test_that("offsets are coxph's, in the coefficients and in predictions", {
  formula <- Surv(time, status) ~ sex + offset(age / 30) + offset(-ph.karno / 50)
  model <- hazard_regression(formula, lung, time_varying = FALSE)
  cox <- coxph(formula, lung)
  expect_equal(coef(model), coef(cox), tolerance = 1e-5)
  expect_equal(vcov(model), vcov(cox), tolerance = 1e-4)
  new <- data.frame(sex = 1, age = c(50, 80), ph.karno = 80)
  hazards <- predict(model, new, 200)$hazard
  expect_equal(hazards[2] / hazards[1], exp(1))
  averaged <- predict(model, times = 300, type = "survival", average = TRUE)$estimate
  expect_equal(averaged, summary(survfit(Surv(time, status) ~ 1, lung), 300)$surv, tolerance = 0.05)
})

test_that("the concordance is survival's, and shrinkage is reported", {
  formula <- Surv(tstart, tstop, status) ~ treat + age + strata(sex)
  model <- hazard_regression(formula, cgd, id = id, time_varying = FALSE)
  expect_equal(
    hazard_score(model, cgd, "concordance_index"), concordance(coxph(formula, cgd))$concordance
  )
  shrunk <- update(model, shrinkage = "auto")
  expect_true(all(abs(coef(shrunk)) < abs(coef(model))))
  expect_output(print(shrunk), "shrunk towards none")
  expect_lt(hazard_score(shrunk, cgd), hazard_score(model, cgd))
  expect_error(update(model, shrinkage = 0.1), "shrinkage must be one of 'auto', or FALSE")
})

test_that("a score reads the outcome of newdata, as the fit read its own", {
  coded <- hazard_regression(Surv(time, status) ~ age, lung)
  logical <- hazard_regression(Surv(time, status == 2) ~ age, lung)
  for (rows in list(1, 3, 1:3)) {
    expect_equal(hazard_score(coded, lung[rows, ]), hazard_score(logical, lung[rows, ]))
  }
  own <- veteran
  outside <- hazard_regression(Surv(own$time, own$status) ~ karno, own)
  expect_error(hazard_score(outside, veteran[137:1, ]), "reads own, which newdata lacks")
})

test_that("a smooth is the main effect of its covariate", {
  fit <- function(formula) coef(hazard_regression(formula, mgus2, time_varying = FALSE))
  smooth <- fit(Surv(futime, death) ~ s(age) + sex + age:sex)
  plain <- fit(Surv(futime, death) ~ age * sex)
  expect_equal(names(smooth), c("s(age)", "sexM", "sexM:age"))
  expect_equal(smooth[[1]], plain[[1]], tolerance = 0.1)
  expect_equal(smooth[[3]], plain[[3]], tolerance = 0.5)
})
