# Rows that need a model of states, or of covariates that change.

moves <- tmerge(
  myeloid[c("id", "trt")], myeloid, id = id,
  death = event(futime, death), sct = event(txtime), cr = event(crtime)
)
states <- c("cr", "sct", "death")
moves$state <- with(moves, factor(pmax(3 * death, 2 * sct, cr), 0:3, c("none", states)))
warned <- function(expression) paste(capture_warnings(expression), collapse = " | ")

test_that("rows that go on after a transition get one warning, with an id or without", {
  said <- capture_warnings(
    hazard_regression(Surv(tstart, tstop, state) ~ trt, moves, id = id, cause = states)
  )
  expect_equal(sum(grepl("stay at risk of falling ill", said)), 1)
  response <- Surv(tstart, tstop, state) ~ 1
  expect_match(warned(fit <- kernel_hazard(response, moves, cause = states)), "start in its state")
  said <- capture_warnings(cumulative_incidence(fit, 730))
  expect_equal(sum(grepl("no probability", said)), 1)
  set.seed(1)
  next_day <- subset(transform(moves, tstart = tstart + (tstart > 0)), tstart < tstop)
  on_age <- transform(moves, tstart = id / 17 + tstart / 365, tstop = id / 17 + tstop / 365)
  for (rows in list(next_day, on_age, moves[-sample(nrow(moves), 150), ])) {
    expect_match(warned(kernel_hazard(response, rows, cause = "cr")), "start in its state")
  }
  first <- subset(moves, tstart == 0)
  expect_no_match(warned(kernel_hazard(response, first, id = id, cause = states)), "go on after")
})

test_that("one move with the rows after it still in the data is no repeated event", {
  expect_match(
    warned(hazard_regression(Surv(tstart, tstop, cr) ~ trt, moves, id = id)), "nobody has it again"
  )
})

test_that("recurrences beside death give no mean count", {
  rows <- transform(subset(bladder1, stop > start), state = factor(pmin(status, 2), 0:2))
  said <- warned(kernel_hazard(Surv(start, stop, state) ~ 1, rows, id = id, cause = "1"))
  expect_match(said, "above the mean count")
})

test_that("an average over rows that are not subjects warns", {
  labs <- tmerge(pbcseq[!duplicated(pbcseq$id), c("id", "trt")], pbcseq[!duplicated(pbcseq$id), ],
                 id = id, dead = event(futime, status == 2))
  labs <- tmerge(labs, pbcseq, id = id, bili = tdc(day, bili))
  model <- hazard_regression(Surv(tstart, tstop, dead) ~ trt + log(bili), labs, id = id)
  expect_match(warned(standardize_hazard(model, "trt", times = 3650)), "covariates change")
  expect_match(warned(predict(model, times = 3650, type = "survival", average = TRUE)), "change")

  model <- hazard_regression(Surv(tstart, tstop, status) ~ treat, cgd, id = id)
  expect_match(warned(standardize_hazard(model, "treat", times = 200)), "survival has no meaning")

  first <- subset(moves, tstart == 0)
  long <- rbind(
    transform(first, trans = 1, status = state == "cr"),
    transform(first, trans = 2, status = state == "death")
  )
  model <- suppressWarnings(hazard_regression(Surv(tstop, status) ~ trt + strata(trans), long))
  expect_match(warned(standardize_hazard(model, "trt", times = 40)), "several strata")
  model <- hazard_regression(Surv(time, status) ~ rx + strata(etype), colon, id = id)
  expect_match(warned(standardize_hazard(model, "rx", times = 1000)), "several strata")
})
