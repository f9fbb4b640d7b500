# Reading formulas: the one way from a formula and its data to columns, for R and for rpy2.

# A number with more distinct values than this is a covariate, not a grouping.
most_numeric_groups <- 12
# Each group costs a fit, and more than this many are likely to be a mistake.
most_groups <- 100

# Reads a formula and its data. `extras` holds the unevaluated arguments that are looked up in the
# data, as far as they were given. `review` may refuse the terms before they are worked out.
# The result, which other functions take as `read`, is a list of:
#   columns    the response, weights and clusters, as Python takes them
#   unit       the unit of time, or NULL
#   frame      the model frame after subset and na.action, with each extra as "(name)"
#   terms      the frame's terms
#   kinds      the kind of each variable, from variable_kinds()
#   data       the data, with its foreign columns made usable
#   count      the number of rows before subset and na.action
#   last_code  the largest code of the status, from last_code()
read_formula <- function(formula, data, extras, na.action, cause, time_unit,
                         review = function(...) NULL) {
  if (!inherits(formula, "formula") || length(formula) != 3) {
    fail("give a formula with a response, such as Surv(time, status) ~ 1")
  }
  surv_notes <- list2env(list(unit = time_unit))
  everything <- as.call(c(quote(list), formula, extras))
  data <- if (!missing(data)) with_usable_columns(data, all.vars(everything))
  if (missing(na.action)) na.action <- getOption("na.action", "na.omit")
  guarded <- guarded_environment(everything, environment(formula), surv_notes, names(data))
  environment(formula) <- guarded

  # Every row is kept until the extras have joined the frame, since they may be missing too.
  terms <- stats::terms(formula, data = data)
  kinds <- variable_kinds(terms)
  review(terms, kinds, data)
  frame <- stats::model.frame(formula, data, na.action = stats::na.pass)
  is_life_table <- any(c("start", "end", "exposure") %in% names(extras))
  if (!is_life_table && !inherits(frame[[1]], "Surv")) fail("the response must be a Surv object")
  terms <- attr(frame, "terms")
  count <- nrow(frame)
  frame <- with_extras(as_native(frame), extras, data, environment(formula))
  if ("(status)" %in% names(frame) && isTRUE(attr(frame[[1]], "type") == "interval")) {
    frame[["(status)"]] <- as_states(frame[["(status)"]], frame[[1]]) # censoring may be NA there
  }
  warn_of_lost_events(frame[[1]])
  frame <- complete_frame(frame, na.action)

  unit <- unit_of(surv_notes$unit, frame[[1]], frame[["(start)"]], frame[["(end)"]])
  if (is.null(surv_notes$called) && !is_life_table) warn_of_lost_unit(frame[[1]], unit)
  columns <- response_of(frame, is_life_table, cause, unit)
  columns$cluster <- cluster_of(frame, kinds)
  list(
    columns = columns, unit = unit, frame = frame, terms = terms, kinds = kinds, data = data,
    count = count, last_code = surv_notes$last_code
  )
}

# Gives the columns of the response, with any weights, background and times of entry.
response_of <- function(frame, is_life_table, cause, unit) {
  status <- frame[["(status)"]]
  if (is_life_table && !is.null(c(cause, status))) fail("cause does not apply to a life table")
  columns <- if (is_life_table) {
    from_life_table(frame, unit)
  } else {
    from_surv(frame[[1]], cause, unit, status)
  }
  columns$weights <- as_plain(frame[["(weights)"]], "weights")
  columns$background <- as_plain(frame[["(background)"]], "background")
  if (!is.null(frame[["(entry)"]])) {
    if (is.null(columns$type)) fail("in a formula, give entry as Surv(entry, exit, status)")
    columns$entry <- as_time(frame[["(entry)"]], "entry", unit)
  }
  columns
}

# Applies as_usable() to the columns with these names, or to all if the formula has a dot.
with_usable_columns <- function(data, names) {
  if (is.list(data)) {
    used <- "." %in% names | names(data) %in% names
    for (j in which(used & vapply(data, is_foreign, TRUE))) data[[j]] <- as_usable(data[[j]])
  }
  data
}

# Warns of events at time 0 in (start, stop] rows, which are dropped because Surv() makes the start
# missing where the stop is not after it.
warn_of_lost_events <- function(response) {
  if (isTRUE(attr(response, "type") %in% c("counting", "mcounting"))) {
    values <- unclass(response)
    starts <- values[, 1]
    stops <- values[, 2]
    status <- values[, 3]
    lost <- sum(is.na(starts) & stops == 0 & status > 0, na.rm = TRUE)
    if (lost > 0) {
      caution(
        "Surv() has dropped ", lost, " events at time 0, so the early hazard is too low. If the ",
        "times are completed periods, add 1 to each stop, and set rounding = 'up'."
      )
    }
  }
}

# Applies na.action to the frame, and stops if no rows are left.
complete_frame <- function(frame, na.action) {
  # na.omit() copies even complete data.
  if (!is.null(na.action) && anyNA(lapply(frame, unclass), recursive = TRUE)) {
    frame <- match.fun(na.action)(frame)
  }
  if (nrow(frame) == 0) fail("no rows are left after subset and na.action")
  frame
}

# Says what each variable of the frame is: "covariate", "strata", "cluster", "offset", or "" if it
# is in no term. It refuses the special terms of coxph() that have no meaning here.
variable_kinds <- function(terms) {
  callees <- vapply(as.list(attr(terms, "variables"))[-1], called_name, "")
  factors <- attr(terms, "factors")
  used <- if (length(factors) > 0) rowSums(factors) > 0 else logical(length(callees))
  special <- "^(tt|frailty.*|pspline|ridge)$"
  refused <- callees[used & grepl(special, callees)]
  if (length(refused) > 0) {
    advice <- if (refused[1] == "tt") ": effects change over time by themselves"
    fail(refused[1], "() is not supported in the formula", advice)
  }
  kinds <- ifelse(callees %in% c("strata", "cluster"), callees, "covariate")
  kinds[!used] <- ""
  kinds[callees == "offset"] <- "offset"
  kinds
}

# Gives the name of the function that `x` calls, without any package, or "" if it is no call.
called_name <- function(x) {
  if (is.call(x)) sub("^[[:alnum:].]+:::?", "", deparse(x[[1]])[1]) else ""
}

# Adds each extra to the frame as "(name)", and each row's number as "(row)", and takes the subset.
with_extras <- function(frame, extras, data, environment) {
  values <- lapply(extras, eval, data, environment)
  do.call(refuse_null, c(list(extras), values), quote = TRUE)
  for (name in setdiff(names(values)[lengths(values) > 0], "subset")) {
    value <- values[[name]]
    if (startsWith(name, "rmap$")) {
      if (NROW(value) == 1) value <- value[rep(1, nrow(frame))]
      value <- with_named_sexes(value)
    }
    if (inherits(value, "POSIXlt")) value <- as.Date(value)
    if (NROW(value) != nrow(frame)) {
      fail(name, " has ", NROW(value), " values, but there are ", nrow(frame), " rows")
    }
    frame[[paste0("(", name, ")")]] <- as_native(value)
  }
  frame[["(row)"]] <- seq_len(nrow(frame))
  if (is.null(values$subset)) frame else frame[values$subset, , drop = FALSE]
}

# Turns labelled codes for the sexes into "male" and "female", since their order may not be a rate
# table's. Anything else stays as it is.
with_named_sexes <- function(x) {
  labels <- attr(x, "labels")
  sexes <- c("male", "female")[charmatch(tolower(names(labels)), c("male", "female"))]
  if (length(unique(stats::na.omit(sexes))) < 2) x else sexes[match(as_native(x), labels)]
}

# Gives each row's cluster, or NULL. As in survfit(), a cluster takes the place of an id, since
# subjects lie within clusters.
cluster_of <- function(frame, kinds) {
  given <- c(as.list(frame[which(kinds == "cluster")]), as.list(frame)["(cluster)"])
  given <- given[lengths(given) > 0]
  if (length(given) > 1) fail("give one cluster, either as cluster() or as cluster =")
  as_plain(if (length(given) == 1) given[[1]] else frame[["(id)"]], "cluster")
}

# Gives the columns of a formula whose right side names groups, with each row's `group` and the
# groups' `labels` if there are any.
grouped_columns <- function(read) {
  if (any(read$kinds == "offset")) fail("offset() is not supported here, only in a regression")
  terms <- as.list(read$frame[which(read$kinds %in% c("covariate", "strata"))])
  if (length(terms) == 0) {
    return(read$columns)
  }
  join <- function(first, second) {
    both <- interaction(first, second, drop = TRUE, lex.order = TRUE, sep = ", ")
    refuse_many_groups(nlevels(both))
    both
  }
  group <- Reduce(join, Map(as_groups, terms, names(terms)))
  c(read$columns, list(group = as.integer(group), labels = as.list(as_utf8(levels(group)))))
}

refuse_many_groups <- function(count) {
  if (count > most_groups) {
    fail("the formula gives at least ", count, " groups, and the limit is ", most_groups)
  }
}

# Stops if some ids would be merged: factor() and strata() tell numbers apart by their first 15
# digits.
refuse_long_ids <- function(x, name) {
  long <- if (is.double(x) && !is.object(x)) unique(x[which(abs(x) >= 1e15 & x == round(x))])
  if (anyDuplicated(as.character(long))) {
    fail(name, " has ids that R would merge. Make them text, with sprintf('%.0f', ", name, ")")
  }
}

# Gives `x` as a factor whose levels are named as survfit() names strata, such as "sex=1".
as_groups <- function(x, name) {
  if (is.matrix(x) || (is.numeric(x) && length(unique(x)) > most_numeric_groups)) {
    fail(
      name, " is numeric with many values. The right side of the formula names groups, not ",
      "covariates: use cut(), or factor() if each value really is a group, or a regression"
    )
  }
  if (anyNA(x)) fail(name, " is missing in ", sum(is.na(x)), " rows")
  refuse_many_groups(length(unique(x)))
  if (is.factor(x)) {
    x <- droplevels(x)
  } else {
    values <- sort(unique(x))
    refuse_long_ids(values, name)
    x <- factor(values)[match(x, values)] # factor(x) would first turn every row into text
  }
  if (!grepl("^(survival::)?strata\\(", name)) levels(x) <- paste0(name, "=", levels(x))
  x
}

# Reads a response for the Python package's rbridge, and gives a packed list with the warnings, and
# with the columns or an error. `x` is a Surv object, a formula, or the text of one. `columns` names
# those of the weights and the clusters, if there are any.
read_for_python <- function(x, data, columns, cause, time_unit) {
  warnings <- list()
  keep <- function(w) {
    warnings[[length(warnings) + 1]] <<- enc2utf8(conditionMessage(w))
    invokeRestart("muffleWarning")
  }
  read_columns <- function() {
    loadNamespace("survival")
    if (is.character(x)) x <- stats::as.formula(x, env = globalenv())
    if (inherits(x, "Surv")) {
      unit <- unit_of(time_unit, x)
      warn_of_lost_unit(x, unit)
      return(list(columns = from_surv(x, cause, unit), unit = unit, dropped = 0))
    }
    if (!inherits(x, "formula")) fail("expected a Surv object, or a formula with one")
    read <- read_formula(x, data, lapply(columns, as.name), stats::na.omit, cause, time_unit)
    dropped <- length(attr(read$frame, "na.action"))
    list(columns = grouped_columns(read), unit = read$unit, dropped = dropped)
  }
  reply <- tryCatch(
    withCallingHandlers(read_columns(), warning = keep),
    error = function(e) c(list(error = enc2utf8(conditionMessage(e))), unclass(e)["states"])
  )
  reply <- reply[!is.na(names(reply))] # an error without `states` leaves an item named NA
  pack(c(reply, list(warnings = warnings)))
}
