source(test_path("fixtures", "readings.R"), local = TRUE)

test_that("fits saved by a release give the same tables", {
  files <- list.files(test_path("fixtures"), "-fits[.]rds$", full.names = TRUE)
  expect_gt(length(files), 0)
  for (case in do.call(c, lapply(files, readRDS))) {
    read <- if (is.null(case$numbers)) readings else numbers
    expect_equal(read(case$fit), c(case$expected, case$numbers), tolerance = 1e-8)
  }
})
