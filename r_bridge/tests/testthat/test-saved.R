source(test_path("fixtures", "readings.R"), local = TRUE)

test_that("fits saved by a release give the same tables", {
  files <- list.files(test_path("fixtures"), "-fits[.]rds$", full.names = TRUE)
  expect_gt(length(files), 0)
  for (case in do.call(c, lapply(files, readRDS))) {
    read <- if (is.null(case$numbers)) readings else numbers
    found <- read(case$fit)
    saved <- c(case$expected, case$numbers)
    if (inherits(case$fit, "parametric_models")) {
      # A profile's limits are worked out afresh, and those that were saved have only six digits.
      expect_equal(found, saved, tolerance = 1e-5)
      found <- lapply(found, `[[`, "estimate")
      saved <- lapply(saved, `[[`, "estimate")
      expect_gt(length(unlist(saved)), 0)
    }
    if (!is.null(saved[["ratio"]]) && case$fit$format_version >= 3) {
      # A smoothed ratio is not stored, and may differ by a small part of its limits.
      widths <- log(saved$ratio$upper / saved$ratio$lower)
      for (name in c("ratio", "lower", "upper")) {
        expect_lt(mean(abs(log(found$ratio[[name]] / saved$ratio[[name]])) / widths), 0.05)
      }
      found$ratio <- saved$ratio <- NULL
    }
    expect_equal(found, saved, tolerance = 1e-8)
  }
})
