# From R's data to the columns that Python reads.

# A number with more distinct values than this is a covariate, not a grouping.
most_numeric_groups <- 12
most_groups <- 100

from_surv <- function(response, cause, time_unit = NULL) {
  type <- attr(response, "type")
  values <- unclass(response)
  dimnames(values) <- NULL
  last <- ncol(values)
  own_unit <- surv_units(response)
  in_unit <- function(x) {
    if (is.null(own_unit)) x else as_time(as.difftime(x, units = own_unit), "time", time_unit)
  }
  if (type %in% c("left", "interval")) {
    if (!is.null(cause)) fail("cause does not apply to a left- or interval-censored response")
    return(list(
      type = type, durations = in_unit(values[, 1]), upper = in_unit(values[, last - 1]),
      event_observed = values[, last]
    ))
  }
  columns <- list(
    durations = in_unit(values[, last - 1]),
    event_observed = values[, last],
    entry = if (last == 3) in_unit(values[, 1])
  )
  states <- attr(response, "states")
  if (is.null(states)) {
    if (!is.null(cause)) fail("cause needs a multi-state response, whose status is a factor")
    return(columns)
  }
  with_causes(columns, states, cause)
}

# A Surv object made from difftimes remembers their units.
surv_units <- function(response) {
  remembered <- attr(response, "inputAttributes")
  found <- unique(c(remembered[["time"]]$units, remembered[["time2"]]$units))
  if (length(found) > 1) fail("the start and stop times of the Surv object have different units")
  found
}

with_causes <- function(columns, states, cause) {
  if (is.null(cause) && length(states) == 1) cause <- states
  if (length(cause) == 0 || !all(cause %in% states) || anyDuplicated(cause)) {
    fail("cause must be one or more of the states ", paste0("'", states, "'", collapse = ", "))
  }
  status <- columns$event_observed
  if (anyNA(status)) fail("status is missing in ", sum(is.na(status)), " rows")
  if (length(cause) == 1) columns$state <- as.character(cause)
  columns$event_observed <- match(status, match(cause, states), nomatch = 0L)
  if (length(cause) > 1) columns$causes <- as.list(as_utf8(as.character(cause)))
  columns
}

from_vectors <- function(time, status, entry, cause, time_unit) {
  if (inherits(time, "Surv")) {
    columns <- from_surv(time, cause, time_unit)
    if (!is.null(columns$type)) { # these types have no place for entry
      columns$entry <- as_time(entry, "entry", time_unit)
      entry <- NULL
    }
    if (!is.null(c(status, entry))) fail("a Surv object holds the status and entry times already")
    return(columns)
  }
  columns <- list(
    durations = as_time(time, "time", time_unit),
    entry = as_time(entry, "entry", time_unit)
  )
  if (length(cause) > 1) fail("with plain vectors cause is one code; several need a Surv object")
  status <- as_plain(status, "status")
  if (is.null(cause)) {
    status <- from_one_and_two(status)
  } else if (is.character(status)) {
    cause <- as_utf8(as.character(cause))
  }
  c(columns, list(event_observed = status, event_of_interest = cause))
}

# As in Surv(): if the largest code is 2, then 1 is censored and 2 is an event.
from_one_and_two <- function(status) {
  is_two <- is.numeric(status) && max(status, 0, na.rm = TRUE) == 2
  if (is_two && all(status %in% c(1, 2, NA))) status - 1 else status
}

as_plain <- function(x, name) {
  if (is.list(x) || is.function(x) || NCOL(x) > 1) fail(name, " must be a vector")
  if (is.factor(x) || is.character(x)) as_utf8(as.character(x)) else as.vector(x)
}

# In a C locale enc2utf8() would write out the bytes of text that is UTF-8 already.
as_utf8 <- function(text) {
  if (length(text) > 0 && !l10n_info()[["Latin-1"]]) {
    Encoding(text)[Encoding(text) == "unknown" & validUTF8(text)] <- "UTF-8"
  }
  enc2utf8(text)
}

# A misspelt column, as in data$Status, is NULL, which must not pass for "every row is an event".
refuse_null <- function(call, ...) {
  values <- list(...)
  for (name in names(values)) {
    given <- call[[name]]
    picked <- is.call(given) && deparse(given[[1]])[1] %in% c("$", "[[")
    if (picked && is.null(values[[name]])) fail(deparse(given)[1], " is NULL; is it misspelt?")
  }
}

days_in <- c(
  seconds = 1 / 86400, minutes = 1 / 1440, hours = 1 / 24, days = 1, weeks = 7,
  months = 365.25 / 12, years = 365.25
)

# The unit to report in: the one asked for, or that of the first difftime.
unit_of <- function(time_unit, ...) {
  units_of <- function(x) {
    if (inherits(x, "Surv")) surv_units(x) else if (inherits(x, "difftime")) units(x)
  }
  unit <- unlist(lapply(list(...), units_of))[1]
  if (!is.null(time_unit) || is.null(unit)) {
    return(time_unit)
  }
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
  as_plain(x, name)
}

# Surv() drops the unit of a difftime, so inside formulas it gets times that are converted.
surv_in_unit <- function(found) {
  function(...) {
    arguments <- list(...)
    found$unit <- do.call(unit_of, c(list(found$unit), unname(arguments)))
    spans <- vapply(arguments, inherits, logical(1), c("difftime", "Date", "POSIXt"))
    arguments[spans] <- lapply(arguments[spans], as_time, "time", found$unit)
    # The name in place of the data keeps Surv()'s own messages short.
    eval(quote(survival::Surv(...)), do.call(function(...) environment(), arguments))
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
  list(group = as.integer(group), labels = as.list(as_utf8(levels(group))))
}

# A factor whose levels are named as survfit() names strata.
as_groups <- function(x, name) {
  if (grepl("^(\\w+::)?(cluster|offset|frailty|tt)\\(", name)) fail(name, " is not supported")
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
