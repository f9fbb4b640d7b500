# From R's data to the columns that Python reads.

# A number with more distinct values than this is a covariate, not a grouping.
most_numeric_groups <- 12
most_groups <- 100

from_surv <- function(response, cause) {
  type <- attr(response, "type")
  if (!type %in% c("right", "counting", "mright", "mcounting")) {
    fail(
      "Surv responses of type '", type, "' are not supported: left and interval censoring need ",
      "another method. If the intervals only come from rounding, give their ends and see rounding ="
    )
  }
  values <- unclass(response)
  dimnames(values) <- NULL
  last <- ncol(values)
  columns <- list(
    durations = values[, last - 1],
    event_observed = values[, last],
    entry = if (last == 3) values[, 1]
  )
  states <- attr(response, "states")
  if (is.null(states)) {
    if (!is.null(cause)) fail("cause needs a multi-state response, whose status is a factor")
    return(columns)
  }
  with_causes(columns, states, cause)
}

with_causes <- function(columns, states, cause) {
  if (is.null(cause) && length(states) == 1) cause <- states
  if (length(cause) == 0 || !all(cause %in% states) || anyDuplicated(cause)) {
    fail("cause must be one or more of the states ", paste0("'", states, "'", collapse = ", "))
  }
  status <- columns$event_observed
  if (anyNA(status)) fail("status is missing in ", sum(is.na(status)), " rows")
  columns$event_observed <- match(status, match(cause, states), nomatch = 0L)
  if (length(cause) > 1) columns$causes <- as.list(enc2utf8(as.character(cause)))
  columns
}

from_vectors <- function(time, status, entry, cause, time_unit) {
  columns <- list(
    durations = as_time(time, "time", time_unit),
    entry = as_time(entry, "entry", time_unit)
  )
  if (length(cause) > 1) fail("with plain vectors cause is one code; for several, use a formula")
  status <- as_plain(status)
  if (is.null(cause)) {
    status <- from_one_and_two(status)
  } else if (is.character(status)) {
    cause <- enc2utf8(as.character(cause))
  }
  c(columns, list(event_observed = status, event_of_interest = cause))
}

# As in Surv(): if the largest code is 2, then 1 is censored and 2 is an event.
from_one_and_two <- function(status) {
  is_two <- is.numeric(status) && max(status, 0, na.rm = TRUE) == 2
  if (is_two && all(status %in% c(1, 2, NA))) status - 1 else status
}

as_plain <- function(x) {
  if (is.factor(x) || is.character(x)) enc2utf8(as.character(x)) else as.vector(x)
}

days_in <- c(
  seconds = 1 / 86400, minutes = 1 / 1440, hours = 1 / 24, days = 1, weeks = 7,
  months = 365.25 / 12, years = 365.25
)

# The unit to report in: the one asked for, or that of the first difftime.
unit_of <- function(time_unit, ...) {
  spans <- Filter(function(x) inherits(x, "difftime"), list(...))
  if (!is.null(time_unit) || length(spans) == 0) {
    return(time_unit)
  }
  unit <- units(spans[[1]])
  switch(unit, secs = "seconds", mins = "minutes", unit)
}

as_time <- function(x, name, time_unit) {
  if (inherits(x, c("Date", "POSIXt"))) {
    fail(name, " holds dates; subtract the origin (such as the date of diagnosis) first")
  }
  if (inherits(x, "difftime")) {
    if (!isTRUE(time_unit %in% names(days_in))) {
      fail(name, " is a difftime, so time_unit must be one of ", toString(names(days_in)))
    }
    if (identical(unit_of(NULL, x), time_unit)) {
      return(as.vector(x))
    }
    return(as.numeric(x, units = "days") / days_in[[time_unit]])
  }
  as_plain(x)
}

# Surv() drops the unit of a difftime, so inside formulas it gets times that are converted.
surv_in_unit <- function(found) {
  function(...) {
    arguments <- list(...)
    found$unit <- do.call(unit_of, c(list(found$unit), unname(arguments)))
    spans <- vapply(arguments, inherits, logical(1), c("difftime", "Date", "POSIXt"))
    arguments[spans] <- lapply(arguments[spans], as_time, "time", found$unit)
    with_arguments <- function(...) survival::Surv(...)
    tryCatch(
      do.call(with_arguments, arguments),
      error = function(e) fail("in Surv(): ", conditionMessage(e))
    )
  }
}

from_terms <- function(terms) {
  if (length(terms) == 0) {
    return(list())
  }
  factors <- Map(as_groups, terms, names(terms))
  group <- interaction(factors, drop = TRUE, lex.order = TRUE, sep = ", ")
  if (nlevels(group) > most_groups) {
    fail("the formula gives ", nlevels(group), " groups, and the limit is ", most_groups)
  }
  list(group = as.integer(group), labels = as.list(enc2utf8(levels(group))))
}

# A factor whose levels are named as survfit() names strata.
as_groups <- function(x, name) {
  if (is.matrix(x) || (is.numeric(x) && length(unique(x)) > most_numeric_groups)) {
    fail(
      name, " is numeric with many values. The right side of the formula names groups, not ",
      "covariates: use cut(), or factor() if each value really is a group"
    )
  }
  if (anyNA(x)) fail(name, " is missing in ", sum(is.na(x)), " rows")
  if (!is.factor(x)) {
    values <- sort(unique(x))
    x <- factor(values)[match(x, values)] # factor(x) would first turn every row into text
  }
  if (!grepl("^(survival::)?strata\\(", name)) levels(x) <- paste0(name, "=", levels(x))
  x
}
