# From R's data to the columns that Python reads.

# Gives the columns of a Surv object, whose last is always its status. `status` holds the states of
# a left- or interval-censored response, which has no place for them.
from_surv <- function(response, cause, time_unit = NULL, status = NULL) {
  type <- attr(response, "type")
  values <- unclass(response)
  dimnames(values) <- NULL
  last <- ncol(values)
  recorded_unit <- surv_units(response)
  in_unit <- function(x) {
    if (is.null(recorded_unit)) {
      return(x)
    }
    as_time(as.difftime(x, units = recorded_unit), "time", time_unit)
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

# Gives `status` as a factor whose first level stands for the rows that the response censors on the
# right, whatever code they hold.
as_states <- function(status, response) {
  if (NROW(status) != nrow(response)) fail("status must have a value for each row of the response")
  status <- as.factor(as_native(status))
  censored <- attr(response, "type") == "interval" & unclass(response)[, ncol(response)] %in% 0
  censoring_codes <- unique(as.character(status[censored & !is.na(status)]))
  event_codes <- status[!censored & !is.na(response)]
  if (length(censoring_codes) > 1 || any(event_codes %in% censoring_codes)) {
    fail("status contradicts the bounds: the rows without an event must have a code of their own")
  }
  states <- setdiff(levels(status), c(censoring_codes, "(censored)"))
  numbers <- ifelse(censored, 0L, match(as.character(status), states))
  structure(numbers + 1L, levels = c("(censored)", states), class = "factor")
}

# Gives the unit that a Surv object remembers from its difftimes, or NULL.
surv_units <- function(response) {
  remembered <- attr(response, "inputAttributes")
  units <- unique(c(remembered[["time"]]$units, remembered[["time2"]]$units))
  if (length(units) > 1) fail("the start and stop times of the Surv object have different units")
  units
}

# Adds two columns: `states`, each row's number among the states or 0 if it is censored, and
# `causes`, the numbers of the states to fit, by name.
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

# Gives the columns of a life table from its model frame, whose response is the number of events.
from_life_table <- function(frame, unit) {
  if (!all(c("(start)", "(end)", "(exposure)") %in% names(frame)) || inherits(frame[[1]], "Surv")) {
    fail("a life table needs the events as the response, and start, end and exposure beside it")
  }
  time <- function(name) as_time(frame[[paste0("(", name, ")")]], name, unit)
  list(
    durations = time("start"), upper = time("end"), exposure = time("exposure"),
    event_observed = as_plain(frame[[1]], "events")
  )
}

# Gives the columns of a fit without a formula. `time` is a Surv object or a vector of exit times.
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
  warn_of_mixed_units(list(time, entry), time_unit)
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

# Recodes a status of 1 and 2 as 0 and 1. As in Surv(), if the largest code is 2, then 1 is censored
# and 2 is an event.
from_one_and_two <- function(status) {
  is_two <- is.numeric(status) && max(status, 0, na.rm = TRUE) == 2
  if (is_two && all(status %in% c(1, 2, NA))) status - 1 else status
}

# Gives `x` as a vector without attributes, with a factor as its text. `name` is for the error.
as_plain <- function(x, name) {
  if (is.list(x) || is.function(x) || NCOL(x) > 1) {
    fail(name, " must be a vector, and not of class ", class(x)[1])
  }
  x <- as_native(x)
  if (is.factor(x) || is.character(x)) as_utf8(as.character(x)) else as.vector(x)
}

# Says whether `x` is, or has a column that is, one of haven's labelled vectors or bit64's integers.
# They look like doubles, but are misread as such.
is_foreign <- function(x) {
  if (is.data.frame(x)) {
    return(any(vapply(x, is_foreign, logical(1))))
  }
  inherits(x, c("haven_labelled", "integer64"))
}

# Converts as as_native() does, but for use in the user's own expressions: labels stay, and so do
# ids too large for a double.
as_usable <- function(x) {
  if (!is_foreign(x)) {
    return(x)
  }
  if (is.data.frame(x)) {
    x[] <- lapply(x, as_usable)
    return(x)
  }
  native <- as_native(x)
  if (inherits(x, "integer64")) { # as_native() gives text if they are too large
    return(if (is.character(native)) x else native)
  }
  attributes(native) <- attributes(x)
  native
}

# Turns foreign vectors into R's own, with NA for the values that haven declares to be missing.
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

# Decodes bit64's integers, which are kept in the bits of doubles, as high * 2^32 + low. Integers
# too large for a double can only be ids, so they become text that keeps them apart.
from_integer64 <- function(bits) {
  # Each column has the four 16-bit words of one integer, from the lowest up.
  bytes <- writeBin(bits, raw(), endian = "little")
  words <- readBin(bytes, "integer", 4 * length(bits), size = 2, signed = FALSE, endian = "little")
  words <- matrix(words, nrow = 4)
  signed_top <- ifelse(words[4, ] >= 2^15, words[4, ] - 2^16, words[4, ]) # two's complement
  high <- words[3, ] + 2^16 * signed_top
  low <- words[1, ] + 2^16 * words[2, ]
  missing <- high == -2^31 & low == 0 # bit64's NA is the lowest integer
  too_large <- any(abs(high[!missing]) >= 2^21) # a double is exact up to 2^21 * 2^32
  values <- if (too_large) sprintf("%.0f * 2^32 + %.0f", high, low) else high * 2^32 + low
  replace(values, missing, NA)
}

# Gives the text in UTF-8. In a C locale enc2utf8() alone would write out the bytes of text that is
# UTF-8 already.
as_utf8 <- function(text) {
  if (length(text) > 0 && !l10n_info()[["Latin-1"]]) {
    Encoding(text)[Encoding(text) == "unknown" & validUTF8(text)] <- "UTF-8"
  }
  enc2utf8(text)
}

# Stops if an argument of the call picks a column that is NULL, as a misspelt data$Status is. That
# must not pass for "every row is an event". It also warns of a status named CNSR.
refuse_null <- function(call, ...) {
  values <- list(...)
  for (name in names(values)) {
    given <- call[[name]]
    picked <- is.call(given) && deparse(given[[1]])[1] %in% c("$", "[[")
    if (picked && is.null(values[[name]])) fail(deparse(given)[1], " is NULL; is it misspelt?")
  }
  if (is.null(call[["cause"]])) warn_of_censoring_flag(call[["status"]])
}

# Warns if the expression for the status is a column named CNSR. In the ADaM standard for trials,
# CNSR is 0 for an event.
warn_of_censoring_flag <- function(status) {
  column <- if (called_name(status) %in% c("$", "[[")) status[[3]] else status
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

# Gives the unit to report in: the one asked for, or else that of the first difftime, or NULL.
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

# Gives times as plain numbers. Only a difftime is converted to `time_unit`.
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

# Gives an environment in which to evaluate the user's expression. There, foreign vectors are made
# usable, and Surv(), however its name is spelt, is converting_surv(). `shadowed` names the data's
# columns, which hide any variables of the same names.
guarded_environment <- function(expression, parent, surv_notes, shadowed = character()) {
  surv <- converting_surv(surv_notes)
  guard <- function(value) if (identical(value, survival::Surv)) surv else as_usable(value)

  # These functions work even if survival is not attached.
  masks <- list(Surv = surv, strata = survival::strata, cluster = survival::cluster)
  called <- setdiff(all.names(expression), all.vars(expression))
  masks <- masks[names(masks) %in% called]

  # Any other name may stand for a foreign vector, or for Surv().
  for (name in setdiff(all.names(expression), c(names(masks), shadowed, "..."))) {
    value <- tryCatch(get0(name, parent), error = function(e) NULL)
    if (is_foreign(value) || identical(value, survival::Surv)) masks[[name]] <- guard(value)
  }

  # So may package::name, which is caught by masking the operator.
  guard_operator <- function(operator) {
    function(...) guard(eval(as.call(c(operator, substitute(...())))))
  }
  operators <- list(`::` = guard_operator(`::`), `:::` = guard_operator(`:::`))
  list2env(c(masks, operators), parent = parent)
}

# Gives a stand-in for Surv() that converts difftimes first, since Surv() drops their units.
# `surv_notes` is an environment in which it records that it was `called`, the `unit` that it
# converted to (unless one is there already), and the `last_code` of the status.
converting_surv <- function(surv_notes) {
  function(...) {
    arguments <- lapply(list(...), as_native)
    surv_notes$called <- TRUE
    surv_notes$unit <- do.call(unit_of, c(list(surv_notes$unit), unname(arguments)))
    named <- as.list(match.call(survival::Surv, as.call(c(quote(Surv), arguments))))
    has_two_times <- !is.null(named$event) || identical(named$type, "interval2")
    if (has_two_times) warn_of_mixed_units(named[c("time", "time2")], surv_notes$unit)
    as_written <- match.call(survival::Surv, substitute(Surv(...)))
    warn_of_censoring_flag(status_argument(as_written))
    has_unit <- vapply(arguments, inherits, logical(1), c("difftime", "Date", "POSIXt"))
    arguments[has_unit] <- lapply(arguments[has_unit], as_time, "time", surv_notes$unit)
    # Dots in place of the data keep Surv()'s own messages short.
    with_dots <- do.call(function(...) environment(), arguments)
    response <- eval(quote(survival::Surv(...)), with_dots)
    surv_notes$last_code <- last_code(response, named)
    response
  }
}

# Picks the status from the matched arguments of Surv(). In Surv(time, status) it is `time2`.
status_argument <- function(arguments) {
  if (is.null(arguments$event)) arguments$time2 else arguments$event
}

# Gives the largest code of a status that Surv() reads as 0 and 1, or as 1 and 2, or else NULL.
last_code <- function(response, arguments) {
  status <- status_argument(arguments)
  if (is.numeric(status) && attr(response, "type") %in% c("right", "left", "counting")) {
    max(status, 0, na.rm = TRUE)
  }
}

# Gives the value `x` of an argument, and the `unit` of time. If its expression is a call of Surv(),
# that is evaluated with converting_surv(), and the argument itself is never forced.
read_times <- function(x, expression, environment, time_unit, entry) {
  surv_notes <- list2env(list(unit = time_unit))
  if (is_surv_call(expression, environment)) {
    origin <- written_in(expression, environment)
    x <- eval(expression, guarded_environment(expression, origin, surv_notes))
  }
  unit <- unit_of(surv_notes$unit, x, entry)
  if (inherits(x, "Surv") && is.null(surv_notes$called)) warn_of_lost_unit(x, unit)
  list(x = x, unit = unit)
}

# Says whether the expression calls Surv() by any name, perhaps inside with() or parentheses.
is_surv_call <- function(x, environment) {
  callee <- called_name(x)
  if (callee %in% c("with", "(")) {
    return(is_surv_call(x[[length(x)]], environment))
  }
  callee == "Surv" || (nzchar(callee) && identical(get0(callee, environment), survival::Surv))
}

# Gives the environment in which an argument was written, which is further out if it came through
# other functions' dots.
written_in <- function(expression, environment) {
  for (depth in rev(seq_len(sys.nframe()))) {
    passed_on <- identical(sys.frame(depth), environment) && "..." %in% names(environment)
    if (passed_on && any(vapply(dots_of(environment), identical, TRUE, expression))) {
      environment <- sys.frame(sys.parents()[depth])
    }
  }
  environment
}

# Gives the unevaluated expressions in the dots of a function's frame.
dots_of <- function(environment) as.list(eval(quote(substitute(list(...))), environment))[-1]

# Warns if one of the times is a difftime that is converted, and another is plain numbers.
warn_of_mixed_units <- function(times, time_unit) {
  is_difftime <- vapply(times, inherits, logical(1), "difftime")
  plain <- unlist(Filter(is.numeric, times[!is_difftime]))
  converted <- any(is_difftime) &&
    !identical(do.call(unit_of, c(list(NULL), unname(times))), time_unit)
  if (converted && any(plain != 0, na.rm = TRUE)) {
    caution(
      "one of the times is a difftime, which is converted to ", time_unit, ". The other is plain ",
      "numbers, which are taken to be in ", time_unit, " already. Make both difftimes if not"
    )
  }
}

# Nobody is followed for this many years.
most_years <- 150

# Warns if the times are too long to be in `time_unit`. A Surv object that was made beforehand has
# lost the unit of its stop times and interval bounds.
warn_of_lost_unit <- function(response, time_unit) {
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
