# A general population's death rates: from survival's ratetable and rmap to what Python reads.

# Nobody has lived this many years, so a cohort that is all younger in days is in years.
oldest_age <- 130
# Numbers between these are calendar years.
calendar_years <- c(1700, 2300)
# A ratetable's codes for the types of its dimensions. "us_date" is a date in the tables of the
# United States, where each year begins on the subject's birthday.
type_codes <- c(factor = 1, age = 2, date = 3, us_date = 4)

# Gives the expression of `rmap` for each of the table's dimensions, as extras of a model frame. A
# dimension that it leaves out is looked up by its own name.
rmap_extras <- function(ratetable, rmap) {
  if (is.null(ratetable)) {
    if (!is.null(rmap)) fail("rmap needs a ratetable")
    return(list())
  }
  if (!is.null(rmap) && called_name(rmap) != "list") {
    fail("write rmap out in the call, as in rmap = list(age = age, sex = sex, year = date)")
  }
  given <- as.list(rmap)[-1]
  if (is.data.frame(ratetable)) {
    given <- with_age_named(given)
    wanted <- union("age", names(given))
  } else {
    wanted <- names(dimension_types(ratetable))
  }
  if (length(given) > 0 && (is.null(names(given)) || !all(names(given) %in% setdiff(wanted, "")))) {
    fail("each part of rmap must be named as one of the table's dimensions, ", quoted(wanted))
  }
  parts <- stats::setNames(lapply(wanted, as.name), wanted)
  parts[names(given)] <- given
  stats::setNames(parts, paste0("rmap$", wanted))
}

# Renames the part of rmap for a table's column of age groups, which is its dimension of age.
with_age_named <- function(given) {
  groups <- tolower(names(given)) %in% c("agegroup", "age_group")
  if (any(groups)) names(given)[groups] <- "age"
  given
}

# Gives the type of each of a ratetable's dimensions, by name, as one of `type_codes`.
dimension_types <- function(ratetable) {
  if (!survival::is.ratetable(ratetable)) {
    fail("ratetable must be one of survival's rate tables, such as survexp.us, or a data frame")
  }
  types <- attr(ratetable, "type")
  if (is.null(types)) { # an older table marks factors by 1, and United States years by more
    dated <- vapply(attr(ratetable, "cutpoints"), inherits, TRUE, c("Date", "POSIXt", "date"))
    marks <- attr(ratetable, "factor")
    types <- ifelse(dated, type_codes[["date"]], type_codes[["age"]])
    types[marks == 1] <- type_codes[["factor"]]
    types[marks > 1] <- type_codes[["us_date"]]
  }
  if (sum(types == type_codes[["age"]]) != 1 || sum(types >= type_codes[["date"]]) > 1) {
    fail("the ratetable must have one dimension of ages, and at most one of dates")
  }
  names <- attr(ratetable, "dimid")
  stats::setNames(types, if (is.null(names)) names(dimnames(ratetable)) else names)
}

# Gives the unit of time, which beside one of survival's rate tables is days unless it is set.
unit_beside <- function(ratetable, time_unit) {
  if (is.null(time_unit) && inherits(ratetable, "ratetable")) "days" else time_unit
}

# Gives the expressions of rmap, with the values of any constants that they take from the formula's
# surroundings. Those may be gone when the model predicts.
with_constants <- function(parts, data, environment) {
  lapply(parts, function(part) {
    outside <- setdiff(all.vars(part), names(data))
    values <- mget(outside, environment, ifnotfound = list(NULL), inherits = TRUE)
    is_constant <- vapply(values, function(x) is.atomic(x) && length(x) == 1, TRUE)
    do.call(substitute, list(part, values[is_constant]))
  })
}

# Gives the columns of a fit, with the rows of its model frame matched to any table as `background`.
with_population <- function(columns, frame, ratetable) {
  if (is.null(ratetable)) {
    return(columns)
  }
  if (!is.null(columns$background)) fail("give background or ratetable, and not both")
  parts <- as.list(frame[startsWith(names(frame), "(rmap$")])
  names(parts) <- sub("^[(]rmap[$](.*)[)]$", "\\1", names(parts))
  columns$background <- matched_to(ratetable, parts)
  columns
}

# Matches new rows to a model's rate table, or gives NULL if the question does not need that.
matched_rows <- function(model, newdata, question) {
  if (!identical(question$quantity, "incidence") || !has_background(model) || is.null(newdata)) {
    return(NULL)
  }
  if (is.null(model$ratetable)) fail("this needs a model that was fitted with ratetable and rmap")
  parts <- lapply(model$rmap, function(part) {
    absent <- setdiff(all.vars(part), c(names(newdata), "pi", "T", "F"))
    if (length(absent) > 0) fail("newdata lacks ", quoted(absent), ", which rmap needs")
    as_native(with_named_sexes(eval(part, newdata, globalenv())))
  })
  matched_to(model$ratetable, stats::setNames(parts, sub("^rmap[$]", "", names(parts))))
}

# Gives the `table` for Python's Population, and the `subjects` for its match(). Ages and dates are
# in years there. `parts` has the subjects' values for each dimension.
matched_to <- function(ratetable, parts) {
  if (is.data.frame(ratetable)) {
    if (inherits(parts$age, "difftime")) parts$age <- as_time(parts$age, "age", "years")
    if (!is.null(parts$year)) parts$year <- as_years(parts$year)
    table <- Map(as_plain, ratetable, names(ratetable))
    return(list(table = table, subjects = Map(as_plain, parts, names(parts))))
  }
  types <- dimension_types(ratetable)
  levels <- stats::setNames(dimnames(ratetable), names(types))
  cutpoints <- attr(ratetable, "cutpoints")
  factors <- names(types)[types == type_codes[["factor"]]]
  subjects <- Map(as_table_level, parts[factors], levels[factors], factors)

  age <- which(types == type_codes[["age"]])
  subjects$age <- as_age(parts[[names(types)[age]]])
  levels[[age]] <- as_ranges(as.numeric(cutpoints[[age]]) / 365.25, open = TRUE)
  names(levels)[age] <- "age"

  date <- which(types >= type_codes[["date"]])
  if (length(date) > 0) {
    years <- round(as_years(cutpoints[[date]], may_be_days = TRUE), 2)
    levels[[date]] <- as_ranges(years, open = FALSE)
    names(levels)[date] <- "year"
    subjects$year <- as_years(parts[[names(types)[date]]], may_be_days = TRUE)
    if (types[date] == type_codes[["us_date"]]) { # move each birthday back to the 1st of January
      birth <- subjects$year - subjects$age
      subjects$year <- subjects$year - birth %% 1
    }
  }

  # The array of daily rates becomes a long table of yearly ones.
  table <- lapply(expand.grid(levels, stringsAsFactors = FALSE), as_utf8)
  list(table = c(table, list(rate = 365.25 * as.vector(unclass(ratetable)))), subjects = subjects)
}

# Writes cutpoints as ranges such as "60-65". Each holds up to the next, and the last for one more
# step, unless it is open, as in "85+".
as_ranges <- function(starts, open) {
  last <- length(starts)
  last_step <- if (last > 1) starts[last] - starts[last - 1] else 1
  ends <- c(starts[-1], starts[last] + last_step)
  ranges <- sprintf("%.6f-%.6f", starts, ends)
  if (open) replace(ranges, last, sprintf("%.6f+", starts[last])) else ranges
}

# Gives ages in years, from a difftime or a number of days.
as_age <- function(age) {
  if (inherits(age, "difftime")) {
    return(as_time(age, "age", "years"))
  }
  if (!is.numeric(age)) fail("the age in rmap must be a number of days")
  if (max(age, 0, na.rm = TRUE) <= oldest_age && any(age > 0, na.rm = TRUE)) {
    fail(
      "a ratetable needs ages in days, but these look like years. Multiply them by 365.25 in ",
      "rmap, or if they are days, make them a difftime"
    )
  }
  as.vector(age) / 365.25
}

# Gives dates as years with a fraction, such as 2005.5. With `may_be_days`, which is for survival's
# tables, numbers that are no calendar years count the days from 1970.
as_years <- function(dates, may_be_days = FALSE) {
  if (inherits(dates, "date")) { # the class of the package date, which counts from 1960
    dates <- as.Date(as.vector(unclass(dates)), origin = "1960-01-01")
  }
  if (inherits(dates, c("Date", "POSIXt"))) {
    return(1970 + as.numeric(as.Date(dates)) / 365.25)
  }
  if (!is.numeric(dates)) fail("the year in rmap must be a Date, or a number such as 2005.5")
  dates <- as.vector(dates)
  middle <- stats::median(dates, na.rm = TRUE)
  # A mistyped year, or years of two digits, must stay as they are, to be refused later.
  short <- all(abs(dates) <= oldest_age, na.rm = TRUE)
  are_years <- short || (middle > calendar_years[1] && middle < calendar_years[2])
  if (may_be_days && isFALSE(are_years)) 1970 + dates / 365.25 else dates
}

# Gives the table's level for each value. As in survexp(), that goes by the level's place, or by the
# start of its name in either case.
as_table_level <- function(x, levels, name) {
  values <- unique(x)
  text <- tolower(trimws(values))
  places <- charmatch(text, tolower(levels))
  if (is.numeric(x)) places <- match(values, seq_along(levels))
  wrong <- is.na(places) | places == 0 | !nzchar(text)
  if (any(wrong)) {
    fail(
      name, " has the value '", values[wrong][1], "', which is not in the ratetable. That has ",
      quoted(levels), ", or 1 to ", length(levels), " in this order"
    )
  }
  as_utf8(levels[places][match(x, values)])
}

# Says whether the fit is of a hazard in excess of a population's.
has_background <- function(fit) {
  if (inherits(fit, "hazard_regression")) {
    return(!is.null(fit$state$regression$background))
  }
  !is.null(unlist(lapply(fit$curves, `[[`, "population")))
}

# Marks a table of curves as net if the model has a background, so that plots label it so.
as_net <- function(table, model) structure(table, net = if (has_background(model)) TRUE)

# Names the hazard on an axis. `background` says that the population's hazard is drawn there too.
hazard_label <- function(fit, background) {
  if (has_background(fit) && !background) "Excess hazard" else "Hazard"
}

# Gives the population's hazard among those at risk, in the form of the fit's own table, or NULL if
# it is not `wanted`.
population_table <- function(fit, per, wanted) {
  if (!wanted) {
    return(NULL)
  }
  by_stratum(fit, function(curve) {
    if (is.null(curve$population)) fail("this fit has no background to show; give a ratetable")
    data.frame(time = curve$table$time, hazard = per * as.vector(curve$population))
  })
}
