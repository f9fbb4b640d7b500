# A general population's death rates: from survival's ratetable and rmap to what Python reads.

# Nobody has lived this many years, so a cohort that is all younger in days is in years.
oldest <- 130
# Numbers between these are calendar years.
calendar <- c(1700, 2300)

# The expressions of `rmap` for each of the table's dimensions, as extras of a model frame.
mapped_extras <- function(ratetable, rmap) {
  if (is.null(ratetable)) {
    if (!is.null(rmap)) fail("rmap needs a ratetable")
    return(list())
  }
  if (!is.null(rmap) && head_of(rmap) != "list") {
    fail("write rmap out in the call, as in rmap = list(age = age, sex = sex, year = date)")
  }
  given <- as.list(rmap)[-1]
  if (is.data.frame(ratetable)) given <- with_age_named(given)
  wanted <- if (is.data.frame(ratetable)) union("age", names(given)) else names(kinds_in(ratetable))
  if (length(given) > 0 && (is.null(names(given)) || !all(names(given) %in% setdiff(wanted, "")))) {
    fail("each part of rmap must be named as one of the table's dimensions, ", quoted(wanted))
  }
  parts <- stats::setNames(lapply(wanted, as.name), wanted)
  parts[names(given)] <- given
  stats::setNames(parts, paste0("rmap$", wanted))
}

# A table's column of age groups is its dimension of age.
with_age_named <- function(given) {
  groups <- tolower(names(given)) %in% c("agegroup", "age_group")
  if (any(groups)) names(given)[groups] <- "age"
  given
}

# Each dimension's type, by name: 1 for a factor, 2 for an age, and 3 or 4 for a date.
kinds_in <- function(ratetable) {
  if (!survival::is.ratetable(ratetable)) {
    fail("ratetable must be one of survival's rate tables, such as survexp.us, or a data frame")
  }
  kinds <- attr(ratetable, "type")
  if (is.null(kinds)) { # an older table marks factors by 1, and United States years by more
    dated <- vapply(attr(ratetable, "cutpoints"), inherits, TRUE, c("Date", "POSIXt", "date"))
    marks <- attr(ratetable, "factor")
    kinds <- ifelse(marks == 0, 2 + dated, ifelse(marks == 1, 1, 4))
  }
  if (sum(kinds == 2) != 1 || sum(kinds > 2) > 1) {
    fail("the ratetable must have one dimension of ages, and at most one of dates")
  }
  names <- attr(ratetable, "dimid")
  stats::setNames(kinds, if (is.null(names)) names(dimnames(ratetable)) else names)
}

# As in survival, times go with a ratetable in days.
unit_beside <- function(ratetable, time_unit) {
  if (is.null(time_unit) && inherits(ratetable, "ratetable")) "days" else time_unit
}

# The expressions of rmap, with the values of any constants that they take from the formula's
# surroundings. Those may be gone when the model predicts.
with_constants <- function(parts, data, environment) {
  lapply(parts, function(part) {
    outside <- setdiff(all.vars(part), names(data))
    values <- mget(outside, environment, ifnotfound = list(NULL), inherits = TRUE)
    is_constant <- vapply(values, function(x) is.atomic(x) && length(x) == 1, TRUE)
    do.call(substitute, list(part, values[is_constant]))
  })
}

# The columns of a fit, with the rows of its model frame matched to any table.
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

# The same for new rows under a model, if the question needs them.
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

# Arguments for Python's Population and for its match.
matched_to <- function(ratetable, parts) {
  if (is.data.frame(ratetable)) {
    if (inherits(parts$age, "difftime")) parts$age <- as_time(parts$age, "age", "years")
    if (!is.null(parts$year)) parts$year <- as_years(parts$year)
    table <- Map(as_plain, ratetable, names(ratetable))
    return(list(table = table, subjects = Map(as_plain, parts, names(parts))))
  }
  kinds <- kinds_in(ratetable)
  levels <- stats::setNames(dimnames(ratetable), names(kinds))
  factors <- names(kinds)[kinds == 1]
  subjects <- Map(as_table_level, parts[factors], levels[factors], factors)
  cuts <- attr(ratetable, "cutpoints")
  subjects$age <- as_age(parts[[names(kinds)[kinds == 2]]])
  levels[[which(kinds == 2)]] <- as_ranges(as.numeric(cuts[[which(kinds == 2)]]) / 365.25, TRUE)
  for (k in which(kinds > 2)) {
    levels[[k]] <- as_ranges(round(as_years(cuts[[k]], TRUE), 2), FALSE)
    subjects$year <- as_years(parts[[names(kinds)[k]]], TRUE)
    # In the tables of the United States, each year begins on the subject's birthday.
    if (kinds[k] == 4) subjects$year <- subjects$year - (subjects$year - subjects$age) %% 1
  }
  names(levels)[kinds > 1] <- ifelse(kinds[kinds > 1] == 2, "age", "year")
  table <- lapply(expand.grid(levels, stringsAsFactors = FALSE), as_utf8)
  list(table = c(table, list(rate = 365.25 * as.vector(unclass(ratetable)))), subjects = subjects)
}

# Each cutpoint holds up to the next, and the last for one more step unless it is open.
as_ranges <- function(starts, open) {
  last <- length(starts)
  ends <- c(starts[-1], starts[last] + c(diff(starts)[last - 1], 1)[1])
  ranges <- sprintf("%.6f-%.6f", starts, ends)
  if (open) replace(ranges, last, sprintf("%.6f+", starts[last])) else ranges
}

as_age <- function(age) {
  if (inherits(age, "difftime")) {
    return(as_time(age, "age", "years"))
  }
  if (!is.numeric(age)) fail("the age in rmap must be a number of days")
  if (max(age, 0, na.rm = TRUE) <= oldest && any(age > 0, na.rm = TRUE)) {
    fail(
      "a ratetable needs ages in days, but these look like years. Multiply them by 365.25 in ",
      "rmap, or if they are days, make them a difftime"
    )
  }
  as.vector(age) / 365.25
}

# Beside one of survival's tables, numbers that are no calendar years count the days from 1970.
as_years <- function(dates, may_be_days = FALSE) {
  if (inherits(dates, "date")) { # the class of the package date, which counts from 1960
    dates <- as.Date(as.vector(unclass(dates)), origin = "1960-01-01")
  }
  if (inherits(dates, c("Date", "POSIXt"))) {
    return(1970 + as.numeric(as.Date(dates)) / 365.25)
  }
  if (!is.numeric(dates)) fail("the year in rmap must be a Date, or a number such as 2005.5")
  dates <- as.vector(dates)
  usual <- stats::median(dates, na.rm = TRUE)
  # A mistyped year, or years of two digits, must stay as they are, to be refused later.
  short <- all(abs(dates) <= oldest, na.rm = TRUE)
  are_years <- short || (usual > calendar[1] && usual < calendar[2])
  if (may_be_days && isFALSE(are_years)) 1970 + dates / 365.25 else dates
}

# As in survexp(): by a level's place, or by the start of its name in either case.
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

has_background <- function(fit) {
  if (inherits(fit, "hazard_regression")) {
    return(!is.null(fit$state$regression$background))
  }
  !is.null(unlist(lapply(fit$curves, `[[`, "population")))
}

as_net <- function(table, model) structure(table, net = if (has_background(model)) TRUE)

hazard_label <- function(fit, background) {
  if (has_background(fit) && !background) "Excess hazard" else "Hazard"
}

# The population's hazard among those at risk, in the form of the fit's own table.
population_table <- function(fit, per, wanted) {
  if (!wanted) {
    return(NULL)
  }
  by_stratum(fit, function(curve) {
    if (is.null(curve$population)) fail("this fit has no background to show; give a ratetable")
    data.frame(time = curve$table$time, hazard = per * as.vector(curve$population))
  })
}
