test_that("kernel sums are sums of dgamma", {
  points <- c(1, 2.5, 4)
  kernel <- dgamma(points, shape = 3 / 0.5, scale = 0.5)
  sums <- kernel_sums(points, 1:3, times = 3, bandwidth = 0.5)
  expect_equal(sums, list(sum = sum(kernel * 1:3), variance = sum((kernel * 1:3)^2)))
  expect_equal(dim(kernel_sums(points, 1:3, 1:4, cbind(c(0.5, 1)))$sum), c(2, 4))
})

test_that("estimate_hazard is the fit", {
  fit <- kernel_hazard(lung$time, lung$status)
  estimate <- estimate_hazard(lung$time, lung$status, c(300, 9))
  expect_equal(estimate$hazard, predict(fit, c(300, 9))$hazard)
})

test_that("simulation follows an R hazard and set.seed()", {
  set.seed(1)
  drawn <- simulate_hazard(function(t) 2 * t, 2000)
  expect_gt(ks.test(drawn$time, pweibull, 2)$p.value, 0.01)
  set.seed(1)
  expect_equal(simulate_hazard(function(t) if (t > 0) 2 * t else 0, 2000), drawn)
  expect_error(simulate_hazard(function(t) stop("boom"), 10), "hazard failed: boom")
})

test_that("the checker and the theory take R functions", {
  expect_true(all(check_kernel("gamma", function(t) exp(-t))$passed))
  report <- check_kernel("gamma", function(t) exp(-t^3))
  expect_equal(report$check[!report$passed], "tail compatibility")
  bias <- hazard_theory("asymptotic_bias", function(t) t^2, 3, bandwidth = 0.1)
  expect_equal(bias, 0.3, tolerance = 1e-6)
})

test_that("a life table gives back its rates", {
  fit <- life_table_hazard(0:19, 1:20, rep(500, 20), rep(1e4, 20))
  expect_equal(predict(fit, c(0, 10, 20))$hazard, rep(0.05, 3), tolerance = 1e-3)
  expect_equal(crude_rates(fit, c(0, 5, 20))$events, c(2500, 7500))
})

test_that("a bare name is not installed from anywhere", {
  expect_error(install_hazardry("hazardry-not-here"), "no file or folder")
})
