# The four states of survival's vignette, with a transplant that may come before a response.
leukaemia <- local({
  base <- transform(myeloid, crtime = ifelse(crtime == txtime & !is.na(txtime), crtime - 1, crtime))
  rows <- tmerge(
    base[c("id", "trt")], base, id = id, died = event(futime, death), response = event(crtime),
    transplant = event(txtime), relapse = event(rltime)
  )
  code <- with(rows, pmax(response, 2 * transplant, 3 * relapse, 4 * died))
  transform(rows, event = factor(code, 0:4, c("none", "response", "transplant", "relapse", "dead")))
})
gammopathy <- local({
  base <- transform(mgus2, ptime = ifelse(pstat == 1 & ptime == futime, ptime - 0.1, ptime))
  rows <- tmerge(
    base[c("id", "sex", "age")], base, id = id,
    died = event(futime, death), pcm = event(ptime, pstat)
  )
  transform(rows, event = factor(pmax(pcm, 2 * died), 0:2, c("none", "pcm", "dead")))
})
stays <- Surv(tstart, tstop, event) ~ 1
quietly <- function(x) suppressWarnings(x, classes = "hazardry_warning")
columns_of <- function(table) unname(as.matrix(table[c("estimate", "lower", "upper")]))

test_that("the steps and their limits are those of survfit()", {
  for (case in list(list(leukaemia, c(200, 900)), list(gammopathy, c(60, 240)))) {
    data <- case[[1]]
    times <- case[[2]]
    fit <- quietly(hazard_states(stays, data, id = id))
    reference <- survfit(Surv(tstart, tstop, event) ~ 1, data, id = id)
    theirs <- summary(reference, times = times, rmean = times[2])
    places <- match(fit$states, reference$states)
    expected <- sapply(theirs[c("pstate", "lower", "upper")], function(x) c(x[, places]))
    steps <- predict(fit, times = times, smooth = FALSE)
    expect_equal(columns_of(steps), unname(expected))
    means <- predict(fit, times = times[2], type = "time_in_state", smooth = FALSE)
    expect_equal(means$estimate, unname(theirs$table[places, "rmean"]))
    expect_lt(max(abs(quietly(predict(fit, times = times))$estimate - steps$estimate)), 0.035)
  }
})

test_that("constant effects are those of the multi-state coxph()", {
  people <- subset(nafld1, id <= 6000)
  rows <- tmerge(people[c("id", "age", "male")], people, id = id, death = event(futime, status))
  rows <- tmerge(rows, subset(nafld3, event == "diabetes" & id <= 6000), id = id, had = tdc(days))
  rows <- tmerge(rows, subset(nafld3, event == "diabetes" & id <= 6000), id = id, ill = event(days))
  rows$from <- factor(rows$had, 0:1, c("well", "ill"))
  rows$event <- with(rows, factor(pmax(ill * !had, 2 * death), 0:2, c("none", "ill", "dead")))
  theirs <- coxph(
    Surv(tstart, tstop, event) ~ age + male, rows, id = id, istate = from, ties = "efron"
  )
  fit <- hazard_states(
    Surv(tstart, tstop, event) ~ age + male, rows, id = id, istate = from,
    clock = "forward", time_varying = FALSE, rounding = "none"
  )
  ours <- c(coef(fit["well", "ill"]), coef(fit["well", "dead"]), coef(fit["ill", "dead"]))
  expect_equal(unname(ours), unname(coef(theirs)), tolerance = 1e-4)
})

test_that("two transitions at one time are both used, as are mstate's long rows", {
  rows <- gammopathy
  rows[c("tstart", "tstop")] <- round(rows[c("tstart", "tstop")])
  fit <- hazard_states(stays, rows, id = id)
  expect_equal(fit$transitions$events, c(115, 860, 103))
  expect_output(print(fit), "9 transitions have the same time")

  moves <- data.frame(from = c(1, 1, 2), to = c(2, 3, 3), trans = 1:3)
  rows$from <- 1 + duplicated(rows$id)
  long <- transform(merge(rows, moves), Tstart = tstart, Tstop = tstop)
  long$status <- as.integer(as.integer(long$event) == long$to)
  numbers <- matrix(c(NA, NA, NA, 1, NA, NA, 2, 3, NA), 3, dimnames = list(fit$states, fit$states))
  long <- structure(long, class = c("msdata", "data.frame"), trans = numbers)
  same <- hazard_states(Surv(Tstart, Tstop, status) ~ 1, long)
  expect_equal(predict(same, times = 120), predict(fit, times = 120))
  expect_error(hazard_states(Surv(Tstart, Tstop, status) ~ trans, long), "expand.covs")
})

test_that("covariates, groups, clocks and saving", {
  fit <- hazard_states(
    Surv(tstart, tstop, event) ~ sex, gammopathy, id = id, clock = c("pcm -> dead" = "both")
  )
  fit <- unserialize(serialize(fit, NULL))
  expect_equal(summary(fit)$clock, c("forward", "forward", "both"))
  each <- predict(fit, data.frame(sex = c("F", "M")), times = 120, type = "survival")
  gap <- hazard_contrast(fit, "survival", 120, covariate = "sex")
  expect_equal(gap$estimate, diff(each$estimate), tolerance = 1e-3)
  groups <- hazard_states(stays, gammopathy, id = id, by = sex)
  expect_equal(hazard_contrast(groups, "survival", 120)$estimate, gap$estimate, tolerance = 0.2)
  expect_equal(groups["(s0)", "dead"]$strata, c("F", "M"))

  # Someone who has just fallen ill survives as that transition alone says.
  newly <- data.frame(sex = "M", entered = 60)
  alone <- predict(fit["pcm", "dead"], newly, times = 24, type = "survival")
  whole <- predict(fit, newly, times = 84, type = "survival", given = 60, state = "pcm", since = 60)
  expect_equal(whole$estimate, alone$survival, tolerance = 0.01)
  expect_true("pcm -> dead, by time in pcm" %in% drawn_text(plot(fit)))
  expect_true(all(fit$states %in% drawn_text(plot(groups, "occupancy", group = "M"))))
})

test_that("states that are seen at visits", {
  visits <- merge(subset(gammopathy, id <= 700), data.frame(month = 12 * 0:30))
  visits$state <- ifelse(visits$tstart > 0, 2, 1)
  deaths <- transform(subset(gammopathy, id <= 700 & died == 1), month = tstop, state = 3)
  seen <- rbind(subset(visits, tstart <= month & month < tstop), deaths)
  allowed <- rbind(c(0, 1, 1), c(0, 0, 1), c(0, 0, 0))
  fit <- quietly(
    hazard_panel(state ~ month, seen, id = id, transitions = allowed, covariates = ~sex)
  )
  theirs <- summary(survfit(Surv(futime, death) ~ 1, subset(mgus2, id <= 700)), times = 120)$surv
  expect_equal(predict(fit, times = 120, type = "survival")$estimate, theirs, tolerance = 0.03)
  expect_named(coef(fit[1, 3]), "sexM")
  expect_error(
    hazard_panel(state ~ month, seen, id = id, transitions = list(c(2, 1), c(1, 3))),
    "moves from '1' to '2'"
  )
})

test_that("mistakes are named", {
  expect_error(hazard_states(stays, gammopathy), "id =")
  numbered <- Surv(tstart, tstop, died + 2 * pcm) ~ 1
  expect_error(hazard_states(numbered, gammopathy, id = id), "factor")
  twice <- rbind(gammopathy, gammopathy[1, ])
  expect_error(hazard_states(stays, twice, id = id), "subject 1 has stays that overlap")
  fit <- hazard_states(stays, gammopathy, id = id)
  expect_error(fit["dead", "pcm"], "the transitions are")
  expect_error(predict(fit, times = 5, state = "dead"), "state must be one of")
  expect_error(predict(fit, 5), "no covariates")
})

test_that("a row that is left out does not change the states of its subject's other rows", {
  data <- transform(gammopathy, age = ifelse(tstart == 0 & id %% 2 == 0, NA, age))
  formula <- Surv(tstart, tstop, event) ~ age
  moves <- quietly(hazard_states(formula, data, id = id, clock = "forward"))$transitions
  expect_equal(moves$events[moves$from == "pcm"], sum(data$tstart > 0 & data$event == "dead"))
})
