source(test_path("fixtures", "readings.R"), local = TRUE)

test_that("fits saved by a release give the same tables", {
  files <- list.files(test_path("fixtures"), "-fits[.]rds$", full.names = TRUE)
  expect_gt(length(files), 0)
  for (case in do.call(c, lapply(files, readRDS))) {
    expect_equal(readings(case$fit), case$expected, tolerance = 1e-8)
  }
})
