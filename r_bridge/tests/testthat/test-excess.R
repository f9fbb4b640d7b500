patients <- transform(
  subset(mgus2, dxyr >= 1970),
  days = 30.4375 * futime - seq_along(futime) / 1000, born = age + 0.5,
  date = as.Date(paste0(dxyr, "-07-01"))
)
in_minnesota <- function(formula, data = patients, fit = kernel_hazard) {
  rmap <- quote(list(age = 365.25 * born, sex = sex, year = date))
  table <- survival::survexp.mn
  do.call(fit, list(formula, data, rounding = "none", ratetable = table, rmap = rmap))
}
numbers_in <- function(table) unname(as.matrix(table[c("estimate", "lower", "upper")]))

test_that("a subject's population hazard is that of survexp()", {
  people <- data.frame(
    days = c(4000, 900), age = c(71.3, 0.6) * 365.25, sex = c("F", "male"),
    year = as.Date(c("1983-10-20", "1999-02-03"))
  )
  for (k in 1:2) {
    fit <- suppressWarnings(kernel_hazard(Surv(days, 0) ~ 1, people[k, ], ratetable = survexp.us))
    ours <- predict(fit, people$days[k], type = "cumhaz", smooth = FALSE)$estimate
    theirs <- survexp(days ~ 1, people[k, ], ratetable = survexp.us, method = "individual.h")
    expect_equal(-ours, unname(theirs), tolerance = 1e-3)
  }
})

test_that("groups have net survival, crude chances and a plot, and can be saved", {
  fit <- unserialize(serialize(in_minnesota(Surv(days, death) ~ sex), NULL))
  crude <- predict(fit, 3650, type = "incidence")
  expect_equal(as.character(crude$cause), rep(c("disease", "other"), each = 2))
  alive <- summary(survfit(Surv(days, death) ~ sex, patients), 3650)$surv
  expect_equal(rowSums(matrix(crude$estimate, 2)), 1 - alive, tolerance = 0.03)
  expect_equal(hazard_contrast(fit, "incidence", 3650)$estimate, diff(crude$estimate)[c(1, 3)])
  expect_true("Excess hazard per day" %in% drawn_text(plot(fit)))
  expect_true("Population" %in% drawn_text(plot(fit, background = TRUE)))
  expect_true("Net survival" %in% drawn_text(plot(predict(fit, type = "survival"))))
  expect_length(ggplot2::autoplot(fit, background = TRUE)$layers, 3)
  expect_output(print(fit), "net hazard")
})

test_that("subset and missing values keep the rows with their rates", {
  holed <- transform(patients, born = replace(born, 3, NA))
  fit <- kernel_hazard(
    Surv(days, death) ~ 1, holed, subset = sex == "F", rounding = "none", ratetable = survexp.mn,
    rmap = list(age = 365.25 * born, sex = "female", year = date)
  )
  women <- in_minnesota(Surv(days, death) ~ 1, subset(patients[-3, ], sex == "F"))
  expect_equal(as.data.frame(fit), as.data.frame(women))
})

test_that("a regression takes a ratetable, a data frame or a column of rates", {
  table <- expand.grid(Age = c("0-69", "70-84", "85+"), sex = c("M", "F"))
  table$mx <- c(0.01, 0.05, 0.15, 0.005, 0.03, 0.12)
  rated <- transform(patients, years = days / 365.25)
  rated$rate <- with(rated, table$mx[findInterval(born + years, c(0, 70, 85)) + 3 * (sex == "F")])
  bare <- hazard_regression(
    Surv(years, death) ~ age + sex, rated, background = rate, rounding = "none"
  )
  model <- hazard_regression(
    Surv(years, death) ~ age + sex, rated, time_unit = "years", rounding = "none",
    ratetable = table, rmap = list(age = born, sex = sex)
  )
  expect_equal(coef(model), coef(bare))
  expect_error(predict(bare, times = 5, type = "incidence"), "ratetable = and rmap =")

  model <- in_minnesota(Surv(days, death) ~ age + sex, fit = hazard_regression)
  model <- unserialize(serialize(model, NULL))
  each <- predict(model, times = 3650, type = "incidence")
  new <- predict(model, patients[1:2, ], times = 3650, type = "incidence")
  expect_equal(numbers_in(new), numbers_in(each[each$row %in% new$row, ]))
  mean <- predict(model, times = 3650, type = "incidence", average = TRUE)
  expect_equal(mean$estimate, as.vector(tapply(each$estimate, each$cause, mean)), tolerance = 1e-3)
  expect_error(predict(model, patients[c("age", "sex")], type = "incidence"), "lacks 'born'")
  curve <- predict(model, patients[1, ], type = "survival")
  expect_true("Net survival" %in% drawn_text(plot(curve)))
})

test_that("a life table takes expected rates", {
  table <- data.frame(start = 0:7, years = 1e5, due = 0.02 + 0.005 * 0:7)
  table$deaths <- with(table, years * (due + 0.04))
  fits <- list(
    with(table, life_table_hazard(start, start + 1, deaths, years, background = due)),
    life_table_hazard(
      deaths ~ 1, table, start = start, end = start + 1, exposure = years, background = due
    )
  )
  for (fit in fits) expect_equal(predict(fit, c(1, 6))$hazard, c(0.04, 0.04), tolerance = 0.02)
})

test_that("mistakes with units and codes are named", {
  fit <- function(data, ...) kernel_hazard(Surv(days, death) ~ 1, data, ratetable = survexp.mn, ...)
  ready <- transform(patients, age = 365.25 * born, year = date)
  expect_error(fit(transform(ready, age = born)), "ages in days, but these look like years")
  expect_error(fit(transform(ready, sex = 0 + (sex == "M"))), "sex has the value '0'.*'male'")
  expect_error(fit(transform(ready, year = 1750)), "far outside the table")
  mistyped <- transform(ready, year = replace(dxyr + 0.5, 1, 9999))
  expect_error(fit(mistyped), "far outside the table")
  expect_error(fit(transform(ready, year = dxyr - 1900)), "far outside the table")
  expect_error(fit(ready, rmap = list(gender = sex)), "'age', 'sex', 'year'")
  expect_error(fit(ready, background = born), "not both")
  expect_warning(fit(transform(ready, year = date - 3650), rounding = "none"), "years before 1970")
  expect_error(kernel_hazard(Surv(days, death) ~ 1, ready, rmap = list()), "needs a ratetable")
})

test_that("crude chances are not contrasted by what the population's rates go with", {
  model <- in_minnesota(Surv(days, death) ~ age + sex + mspike, fit = hazard_regression)
  crude <- function(name) hazard_contrast(model, "incidence", 3650, covariate = name)
  expect_error(crude("age"), "rates go with 'age' too")
  expect_error(crude("sex"), "rates go with 'sex' too")
  expect_true(all(is.finite(crude("mspike")$estimate)))
})

test_that("labelled sexes go by their labels", {
  coded <- patients
  coded$sex <- haven::labelled(1 + (patients$sex == "M"), c(Female = 1, Male = 2))
  formula <- Surv(days, death) ~ 1
  expect_equal(hazard_of(in_minnesota(formula, coded)), hazard_of(in_minnesota(formula)))
})

test_that("events at time 0 that Surv() drops give a warning", {
  months <- transform(lung, start = 0, stop = time %/% 30)
  response <- suppressWarnings(with(months, Surv(start, stop, status)))
  expect_warning(
    kernel_hazard(response ~ 1, rounding = "down", censored_at = "middle"), "dropped 9 events"
  )
})

test_that("rate tables and their dates are taken in every form that survexp() takes", {
  person <- data.frame(days = 4000, age = 71.3 * 365.25, sex = "male", year = as.Date("1983-10-20"))
  expected <- function(table, data = person) {
    fit <- suppressWarnings(kernel_hazard(Surv(days, 0) ~ 1, data, ratetable = table))
    predict(fit, 4000, type = "cumhaz", smooth = FALSE)$estimate
  }
  older <- survexp.us
  attr(older, "factor") <- c(0, 1, 10)
  attr(older, "type") <- NULL
  expect_equal(expected(older), expected(survexp.us))
  counted <- transform(person, year = as.numeric(year))
  expect_equal(expected(survexp.us, counted), expected(survexp.us))
})

test_that("a table as popEpi's popmort has it is read, and constants in rmap outlive the call", {
  table <- expand.grid(agegroup = 0:110, year = 1960:2030, sex = 0:1)
  table$haz <- with(table, 5e-5 * exp(0.09 * agegroup - 0.4 * sex))
  fit_with <- function(table, half) {
    hazard_regression(
      Surv(days, death) ~ age, patients, rounding = "none", time_unit = "days", ratetable = table,
      rmap = list(agegroup = age + half, sex = as.numeric(sex == "F"), year = date)
    )
  }
  model <- fit_with(table, 0.5)
  expect_equal(coef(model), coef(fit_with(setNames(table, c("age", "year", "sex", "rate")), 0.5)))
  crude <- predict(model, patients[1:2, ], times = 1000, type = "incidence")
  expect_true(all(crude$estimate > 0))
})

test_that("a ratetable goes with clusters, and with deaths between visits", {
  once <- in_minnesota(Surv(days, death) ~ 1)
  copies <- patients[rep(seq_len(nrow(patients)), 2), ]
  twice <- in_minnesota(Surv(days, death) ~ cluster(id), copies)
  twice <- unserialize(serialize(twice, NULL))
  steps <- function(fit) numbers_in(predict(fit, times = 1826, type = "survival", smooth = FALSE))
  expect_equal(steps(twice), steps(once), tolerance = 0.002)

  gap <- 200 + patients$id %% 50
  before <- floor(patients$days / gap) * gap
  visits <- transform(
    patients, lower = ifelse(death == 1, before, days), upper = ifelse(death == 1, before + gap, NA)
  )
  between <- Surv(lower, upper, type = "interval2") ~ age + sex
  seen <- in_minnesota(between, visits, hazard_regression)
  exact <- in_minnesota(Surv(days, death) ~ age + sex, fit = hazard_regression)
  survival <- function(fit) {
    numbers_in(predict(fit, times = 1826, type = "survival", average = TRUE))
  }
  expect_equal(survival(seen), survival(exact), tolerance = 0.02)
})
