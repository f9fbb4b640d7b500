source(test_path("fixtures", "readings.R"), local = TRUE)

# Numbers come from today's code, and their limits may move by a small part of their width.
expect_alike <- function(found, saved, most) {
  limits <- grep("lower$|upper$", names(saved), value = TRUE)
  testthat::expect_gt(length(limits), 0)
  for (name in limits) {
    curve <- sub("lower$|upper$", "", name)
    widths <- saved[[paste0(curve, "upper")]] - saved[[paste0(curve, "lower")]]
    testthat::expect_identical(is.na(found[[name]]), is.na(saved[[name]]))
    moves <- abs(found[[name]] - saved[[name]]) / (widths + 1e-9)
    testthat::expect_lt(mean(moves, na.rm = TRUE), most)
  }
  others <- setdiff(names(saved), limits)
  testthat::expect_equal(as.list(found)[others], as.list(saved)[others], tolerance = 1e-5)
}

test_that("fits saved by a release give the same tables", {
  files <- list.files(test_path("fixtures"), "-fits[.]rds$", full.names = TRUE)
  expect_gt(length(files), 0)
  for (case in do.call(c, lapply(files, readRDS))) {
    read <- if (is.null(case$numbers)) readings else numbers
    found <- read(case$fit)
    saved <- c(case$expected, case$numbers)
    if (!is.null(case$numbers)) {
      Map(expect_alike, found, saved, most = 0.02)
      next
    }
    if (!is.null(saved[["standardised"]])) {
      expect_alike(found$standardised, saved$standardised, most = 0.2)
      found$standardised <- saved$standardised <- NULL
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
