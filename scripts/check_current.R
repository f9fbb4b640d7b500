# The part of check_current.sh that runs in R. Its argument is the README.
library(testthat)
library(survival)
library(hazardry)

test_that("the README's example runs", {
  text <- paste(readLines(commandArgs(TRUE)[1]), collapse = "\n")
  blocks <- regmatches(text, gregexpr("(?s)(?<=```r\n).*?(?=```)", text, perl = TRUE))[[1]]
  expect_gt(length(blocks), 0)
  expect_no_warning(eval(parse(text = blocks)))
})

test_that("the models of flexsurv itself are read, and are ours", {
  fit <- kernel_hazard(Surv(time, status) ~ 1, lung, rounding = "none")
  theirs <- list(
    flexsurv::flexsurvreg(Surv(time, status) ~ 1, data = lung, dist = "gengamma"),
    flexsurv::flexsurvspline(Surv(time, status) ~ 1, data = lung, k = 2)
  )
  table <- summary(compare_parametric(fit, c(theirs, "generalized_gamma")))
  expect_equal(table$log_likelihood, sapply(theirs, `[[`, "loglik")[c(1, 2, 1)], tolerance = 1e-6)
})

# conda-forge has no relsurv.
results <- as.data.frame(test_dir(
  "r_bridge/tests/testthat", "relsurv",
  invert = TRUE, reporter = "check", package = "hazardry", load_package = "installed"
))
stopifnot(!any(results$skipped), sum(results$warning) == 0)
cat(
  R.version.string, "with reticulate", format(packageVersion("reticulate")), "and Python",
  format(reticulate::py_version()), "with pandas", reticulate::import("pandas")$`__version__`, "\n"
)
