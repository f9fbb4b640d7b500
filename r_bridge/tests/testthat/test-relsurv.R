test_that("the steps are those of relsurv", {
  data <- new.env()
  utils::data("rdata", "slopop", package = "relsurv", envir = data)
  times <- 365.241 * c(1, 5, 10)
  theirs <- summary(relsurv::rs.surv(
    Surv(time, cens) ~ sex, data$rdata, ratetable = data$slopop, rmap = list(age = age * 365.241),
    add.times = times
  ), times)
  fit <- kernel_hazard(
    Surv(time, cens) ~ sex, data$rdata, ratetable = data$slopop, rmap = list(age = age * 365.241)
  )
  ours <- predict(fit, times, type = "survival", smooth = FALSE)
  expect_lt(max(abs(ours$estimate - theirs$surv)), 0.001)
  expect_lt(max(abs(ours$lower - theirs$lower)), 0.002)
  expect_lt(max(abs(predict(fit, times, type = "survival")$estimate - theirs$surv)), 0.02)
})
