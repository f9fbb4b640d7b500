# From R's data to the columns that Python reads.

# `status` holds the states of a left- or interval-censored response, which has no place for them.
from_surv <- function(response, cause, time_unit = NULL, status = NULL) {
  type <- attr(response, "type")
  values <- unclass(response)
  dimnames(values) <- NULL
  last <- ncol(values)
  own_unit <- surv_units(response)
  in_unit <- function(x) {
    if (is.null(own_unit)) x else as_time(as.difftime(x, units = own_unit), "time", time_unit)
  }
  if (type %in% c("left", "interval")) {
    columns <- list(
      type = type, durations = in_unit(values[, 1]), upper = in_unit(values[, last - 1]),
      event_observed = values[, last]
    )
    if (!is.null(status)) {
      status <- as_states(status, response)
      return(with_causes(columns, levels(status)[-1], cause, as.integer(status) - 1))
    }
    if (!is.null(cause)) fail("cause needs each row's state, as status =, beside such a response")
    return(columns)
  }
  if (!is.null(status)) fail("a Surv object holds the status and entry times already")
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
  with_causes(columns, states, cause, columns$event_observed)
}

# A factor whose first level stands for the rows that the response censors, whatever they hold.
as_states <- function(status, response) {
  if (NROW(status) != nrow(response)) fail("status must have a value for each row of the response")
  status <- as.factor(as_native(status))
  censored <- attr(response, "type") == "interval" & unclass(response)[, ncol(response)] %in% 0
  codes <- unique(as.character(status[censored & !is.na(status)]))
  if (length(codes) > 1 || any(status[!censored & !is.na(response)] %in% codes)) {
    fail("status contradicts the bounds: the rows without an event must have a code of their own")
  }
  states <- setdiff(levels(status), c(codes, "(censored)"))
  numbers <- ifelse(censored, 0L, match(as.character(status), states))
  structure(numbers + 1L, levels = c("(censored)", states), class = "factor")
}

# A Surv object made from difftimes remembers their units.
surv_units <- function(response) {
  remembered <- attr(response, "inputAttributes")
  found <- unique(c(remembered[["time"]]$units, remembered[["time2"]]$units))
  if (length(found) > 1) fail("the start and stop times of the Surv object have different units")
  found
}

# `states` holds each row's state, and `causes` the numbers of those to fit, by name.
with_causes <- function(columns, states, cause, status) {
  if (is.null(cause) && length(states) == 1) cause <- states
  if (length(cause) == 0 || !all(cause %in% states) || anyDuplicated(cause)) {
    fail(
      "cause must be one or more of the states ", quoted(states),
      fields = list(states = as.list(as_utf8(states)))
    )
  }
  if (anyNA(status)) fail("status is missing in ", sum(is.na(status)), " rows")
  columns$states <- status
  columns$causes <- stats::setNames(as.list(match(cause, states)), as_utf8(as.character(cause)))
  columns
}

from_table <- function(frame, unit) {
  if (!all(c("(start)", "(end)", "(exposure)") %in% names(frame)) || inherits(frame[[1]], "Surv")) {
    fail("a life table needs the events as the response, and start, end and exposure beside it")
  }
  time <- function(name) as_time(frame[[paste0("(", name, ")")]], name, unit)
  list(
    durations = time("start"), upper = time("end"), exposure = time("exposure"),
    event_observed = as_plain(frame[[1]], "events")
  )
}

from_vectors <- function(time, status, entry, cause, time_unit) {
  if (inherits(time, "Surv")) {
    columns <- from_surv(time, cause, time_unit, status)
    if (!is.null(columns$type)) { # these types have no place for entry
      columns$entry <- as_time(entry, "entry", time_unit)
      entry <- NULL
    }
    if (!is.null(entry)) fail("a Surv object holds the status and entry times already")
    return(columns)
  }
  doubt_mixed_units(list(time, entry), time_unit)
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
  if (is.list(x) || is.function(x) || NCOL(x) > 1) {
    fail(name, " must be a vector, and not of class ", class(x)[1])
  }
  x <- as_native(x)
  if (is.factor(x) || is.character(x)) as_utf8(as.character(x)) else as.vector(x)
}

# haven's labelled vectors and bit64's integers look like doubles, but are misread as such.
is_foreign <- function(x) {
  if (is.data.frame(x)) {
    return(any(vapply(x, is_foreign, logical(1))))
  }
  inherits(x, c("haven_labelled", "integer64"))
}

# The same for use in the user's own expressions: labels stay, and so do ids too large for a double.
as_usable <- function(x) {
  if (!is_foreign(x)) {
    return(x)
  }
  if (is.data.frame(x)) {
    x[] <- lapply(x, as_usable)
    return(x)
  }
  native <- as_native(x)
  if (inherits(x, "integer64")) {
    return(if (is.character(native)) x else native)
  }
  attributes(native) <- attributes(x)
  native
}

as_native <- function(x) {
  if (!is_foreign(x)) {
    return(x)
  }
  if (is.data.frame(x)) {
    x[] <- lapply(x, as_native)
    return(x)
  }
  values <- as.vector(unclass(x))
  if (inherits(x, "integer64")) {
    return(from_integer64(values))
  }
  declared <- values %in% attr(x, "na_values")
  range <- attr(x, "na_range")
  if (!is.null(range)) declared <- declared | (values >= range[1] & values <= range[2])
  replace(values, which(declared), NA)
}

# Integers too large for a double can only be ids, so they become text that keeps them apart.
from_integer64 <- function(bits) {
  bytes <- writeBin(bits, raw(), endian = "little")
  parts <- matrix(readBin(bytes, "integer", 4 * length(bits), 2, FALSE, "little"), 4)
  high <- parts[3, ] + 2^16 * (parts[4, ] - 2^16 * (parts[4, ] >= 2^15))
  low <- parts[1, ] + 2^16 * parts[2, ]
  missing <- high == -2^31 & low == 0
  large <- any(abs(high[!missing]) >= 2^21)
  replace(if (large) sprintf("%.0f * 2^32 + %.0f", high, low) else high * 2^32 + low, missing, NA)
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
  if (is.null(call[["cause"]])) doubt_censoring_flag(call[["status"]])
}

# In the ADaM standard for trials, CNSR is 0 for an event.
doubt_censoring_flag <- function(status) {
  column <- if (head_of(status) %in% c("$", "[[")) status[[3]] else status
  if (!is.call(column) && identical(toupper(column), "CNSR")) {
    caution(
      "the status is a column named CNSR, whose 1 is read as an event, though in a trial's data ",
      "it marks censoring. Write CNSR == 0 if so, or CNSR == 1 if you have already turned it round"
    )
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

# Surv() drops the units of difftimes. In this environment, which is for evaluating the expression,
# it gets times that are converted to found$unit, however its name is spelt.
guarded <- function(expression, parent, found, shadowed = character()) {
  surv <- function(...) {
    arguments <- lapply(list(...), as_native)
    found$seen <- TRUE
    found$unit <- do.call(unit_of, c(list(found$unit), unname(arguments)))
    named <- as.list(match.call(survival::Surv, as.call(c(quote(Surv), arguments))))
    if (!is.null(named$event) || identical(named$type, "interval2")) {
      doubt_mixed_units(named[c("time", "time2")], found$unit)
    }
    doubt_censoring_flag(status_in(match.call(survival::Surv, substitute(Surv(...)))))
    spans <- vapply(arguments, inherits, logical(1), c("difftime", "Date", "POSIXt"))
    arguments[spans] <- lapply(arguments[spans], as_time, "time", found$unit)
    # The name in place of the data keeps Surv()'s own messages short.
    made <- eval(quote(survival::Surv(...)), do.call(function(...) environment(), arguments))
    found$last_code <- last_code(made, named)
    made
  }
  guard <- function(value) if (identical(value, survival::Surv)) surv else as_usable(value)
  through <- function(operator) function(...) guard(eval(as.call(c(operator, substitute(...())))))
  masks <- list(Surv = surv, strata = survival::strata, cluster = survival::cluster)
  masks <- masks[names(masks) %in% setdiff(all.names(expression), all.vars(expression))]
  for (name in setdiff(all.names(expression), c(names(masks), shadowed, "..."))) {
    value <- tryCatch(get0(name, parent), error = function(e) NULL)
    if (is_foreign(value) || identical(value, survival::Surv)) masks[[name]] <- guard(value)
  }
  list2env(c(masks, list(`::` = through(`::`), `:::` = through(`:::`))), parent = parent)
}

status_in <- function(arguments) if (is.null(arguments$event)) arguments$time2 else arguments$event

# The largest code of a status that Surv() reads as 0 and 1, or as 1 and 2.
last_code <- function(response, arguments) {
  status <- status_in(arguments)
  if (is.numeric(status) && attr(response, "type") %in% c("right", "left", "counting")) {
    max(status, 0, na.rm = TRUE)
  }
}

# An argument that may be a call of Surv(), which is then made with the guard, and the unit of time.
read_times <- function(x, expression, environment, time_unit, entry) {
  found <- list2env(list(unit = time_unit))
  if (is_surv_call(expression, environment)) {
    x <- eval(expression, guarded(expression, written_in(expression, environment), found))
  }
  unit <- unit_of(found$unit, x, entry)
  if (inherits(x, "Surv") && is.null(found$seen)) doubt_lost_unit(x, unit)
  list(x = x, unit = unit)
}

is_surv_call <- function(x, environment) {
  head <- head_of(x)
  if (head %in% c("with", "(")) {
    return(is_surv_call(x[[length(x)]], environment))
  }
  head == "Surv" || (nzchar(head) && identical(get0(head, environment), survival::Surv))
}

# Where an argument was written, which is further out if it came through other functions' dots.
written_in <- function(expression, environment) {
  for (depth in rev(seq_len(sys.nframe()))) {
    passed_on <- identical(sys.frame(depth), environment) && "..." %in% names(environment)
    if (passed_on && any(vapply(dots_of(environment), identical, TRUE, expression))) {
      environment <- sys.frame(sys.parents()[depth])
    }
  }
  environment
}

dots_of <- function(environment) as.list(eval(quote(substitute(list(...))), environment))[-1]

doubt_mixed_units <- function(times, time_unit) {
  spans <- vapply(times, inherits, logical(1), "difftime")
  plain <- unlist(Filter(is.numeric, times[!spans]))
  converted <- any(spans) && !identical(do.call(unit_of, c(list(NULL), unname(times))), time_unit)
  if (converted && any(plain != 0, na.rm = TRUE)) {
    caution(
      "one of the times is a difftime, which is converted to ", time_unit, ". The other is plain ",
      "numbers, which are taken to be in ", time_unit, " already. Make both difftimes if not"
    )
  }
}

# Nobody is followed for this many years.
most_years <- 150

# A Surv object that was made beforehand has lost the unit of its stop times and interval bounds.
doubt_lost_unit <- function(response, time_unit) {
  known <- isTRUE(time_unit %in% names(days_in))
  if (known && is.null(surv_units(response)) && attr(response, "type") != "right") {
    times <- unclass(response)[, -ncol(response)]
    if (max(times[is.finite(times)], 0) * days_in[[time_unit]] > most_years * 365.25) {
      caution(
        "the times reach beyond ", most_years, " years. If they were difftimes, Surv() has ",
        "dropped their unit, and time_unit cannot convert them: call Surv() inside the formula"
      )
    }
  }
}
