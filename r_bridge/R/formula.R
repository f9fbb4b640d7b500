# Reading formulas: the one way from a formula and its data to columns, for R and for rpy2.

# A number with more distinct values than this is a covariate, not a grouping.
most_numeric_groups <- 12
most_groups <- 100

# The complete rows of the model frame, and what they mean. `extras` holds the unevaluated arguments
# that are looked up in the data, as far as they were given. `review` may refuse the terms before
# they are worked out.
read_formula <- function(formula, data, extras, na.action, cause, time_unit,
                         review = function(...) NULL) {
  if (!inherits(formula, "formula") || length(formula) != 3) {
    fail("give a formula with a response, such as Surv(time, status) ~ 1")
  }
  found <- list2env(list(unit = time_unit))
  everything <- as.call(c(quote(list), formula, extras))
  data <- if (!missing(data)) with_usable_columns(data, all.vars(everything))
  if (missing(na.action)) na.action <- getOption("na.action", "na.omit")
  environment(formula) <- guarded(everything, environment(formula), found, names(data))
  terms <- stats::terms(formula, data = data)
  kinds <- kinds_of(terms)
  review(terms, kinds, data)
  frame <- stats::model.frame(formula, data, na.action = stats::na.pass)
  tabled <- any(c("start", "end", "exposure") %in% names(extras))
  if (!tabled && !inherits(frame[[1]], "Surv")) fail("the response must be a Surv object")
  terms <- attr(frame, "terms")
  count <- nrow(frame)
  frame <- with_extras(as_native(frame), extras, data, environment(formula))
  if ("(status)" %in% names(frame) && isTRUE(attr(frame[[1]], "type") == "interval")) {
    frame[["(status)"]] <- as_states(frame[["(status)"]], frame[[1]]) # censoring may be NA there
  }
  doubt_lost_events(frame[[1]])
  frame <- complete_frame(frame, na.action)

  unit <- unit_of(found$unit, frame[[1]], frame[["(start)"]], frame[["(end)"]])
  if (is.null(found$seen) && !tabled) doubt_lost_unit(frame[[1]], unit)
  columns <- response_of(frame, tabled, cause, unit)
  columns$cluster <- cluster_of(frame, kinds)
  list(
    columns = columns, unit = unit, frame = frame, terms = terms, kinds = kinds, data = data,
    count = count, last_code = found$last_code
  )
}

response_of <- function(frame, tabled, cause, unit) {
  status <- frame[["(status)"]]
  if (tabled && !is.null(c(cause, status))) fail("cause does not apply to a life table")
  columns <- if (tabled) from_table(frame, unit) else from_surv(frame[[1]], cause, unit, status)
  columns$weights <- as_plain(frame[["(weights)"]], "weights")
  columns$background <- as_plain(frame[["(background)"]], "background")
  if (!is.null(frame[["(entry)"]])) {
    if (is.null(columns$type)) fail("in a formula, give entry as Surv(entry, exit, status)")
    columns$entry <- as_time(frame[["(entry)"]], "entry", unit)
  }
  columns
}

with_usable_columns <- function(data, names) {
  if (is.list(data)) {
    used <- "." %in% names | names(data) %in% names
    for (j in which(used & vapply(data, is_foreign, TRUE))) data[[j]] <- as_usable(data[[j]])
  }
  data
}

# Surv() makes the start missing where the stop is not after it.
doubt_lost_events <- function(response) {
  if (isTRUE(attr(response, "type") %in% c("counting", "mcounting"))) {
    parts <- unclass(response)
    lost <- sum(is.na(parts[, 1]) & parts[, 2] == 0 & parts[, 3] > 0, na.rm = TRUE)
    if (lost > 0) {
      caution(
        "Surv() has dropped ", lost, " events at time 0, so the early hazard is too low. If the ",
        "times are completed periods, add 1 to each stop, and set rounding = 'up'."
      )
    }
  }
}

complete_frame <- function(frame, na.action) {
  # na.omit() copies even complete data.
  if (!is.null(na.action) && anyNA(lapply(frame, unclass), recursive = TRUE)) {
    frame <- match.fun(na.action)(frame)
  }
  if (nrow(frame) == 0) fail("no rows are left after subset and na.action")
  frame
}

# What each variable of the frame is: "covariate", "strata", "cluster", "offset", or "" if unused.
kinds_of <- function(terms) {
  heads <- vapply(as.list(attr(terms, "variables"))[-1], head_of, "")
  factors <- attr(terms, "factors")
  used <- if (length(factors) > 0) rowSums(factors) > 0 else logical(length(heads))
  special <- "^(tt|frailty.*|pspline|ridge)$"
  refused <- heads[used & grepl(special, heads)]
  if (length(refused) > 0) {
    advice <- if (refused[1] == "tt") ": effects change over time by themselves"
    fail(refused[1], "() is not supported in the formula", advice)
  }
  kinds <- ifelse(used, ifelse(heads %in% c("strata", "cluster"), heads, "covariate"), "")
  replace(kinds, heads == "offset", "offset")
}

# The name of the function that is called, without any package.
head_of <- function(x) if (is.call(x)) sub("^[[:alnum:].]+:::?", "", deparse(x[[1]])[1]) else ""

with_extras <- function(frame, extras, data, environment) {
  values <- lapply(extras, eval, data, environment)
  do.call(refuse_null, c(list(extras), values), quote = TRUE)
  for (name in setdiff(names(values)[lengths(values) > 0], "subset")) {
    if (startsWith(name, "rmap$") && NROW(values[[name]]) == 1) {
      values[[name]] <- values[[name]][rep(1, nrow(frame))]
    }
    if (startsWith(name, "rmap$")) values[[name]] <- with_named_sexes(values[[name]])
    if (inherits(values[[name]], "POSIXlt")) values[[name]] <- as.Date(values[[name]])
    if (NROW(values[[name]]) != nrow(frame)) {
      fail(name, " has ", NROW(values[[name]]), " values, but there are ", nrow(frame), " rows")
    }
    frame[[paste0("(", name, ")")]] <- as_native(values[[name]])
  }
  frame[["(row)"]] <- seq_len(nrow(frame))
  if (is.null(values$subset)) frame else frame[values$subset, , drop = FALSE]
}

# Labelled codes for the sexes go by their labels, since their order may not be a table's.
with_named_sexes <- function(x) {
  labels <- attr(x, "labels")
  sexes <- c("male", "female")[charmatch(tolower(names(labels)), c("male", "female"))]
  if (length(unique(stats::na.omit(sexes))) < 2) x else sexes[match(as_native(x), labels)]
}

# As in survfit(), a cluster takes the place of an id, since subjects lie within clusters.
cluster_of <- function(frame, kinds) {
  given <- c(as.list(frame[which(kinds == "cluster")]), as.list(frame)["(cluster)"])
  given <- given[lengths(given) > 0]
  if (length(given) > 1) fail("give one cluster, either as cluster() or as cluster =")
  as_plain(if (length(given) == 1) given[[1]] else frame[["(id)"]], "cluster")
}

# The columns of a formula whose right side names groups.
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

# factor() and strata() tell numbers apart by their first 15 digits.
refuse_long_ids <- function(x, name) {
  long <- if (is.double(x) && !is.object(x)) unique(x[which(abs(x) >= 1e15 & x == round(x))])
  if (anyDuplicated(as.character(long))) {
    fail(name, " has ids that R would merge. Make them text, with sprintf('%.0f', ", name, ")")
  }
}

# A factor whose levels are named as survfit() names strata.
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

# What the Python package's rbridge calls. `x` is a Surv object, a formula, or the text of one.
# `columns` names those of the weights and the clusters, if there are any.
read_for_python <- function(x, data, columns, cause, time_unit) {
  warnings <- list()
  keep <- function(w) {
    warnings[[length(warnings) + 1]] <<- enc2utf8(conditionMessage(w))
    invokeRestart("muffleWarning")
  }
  read <- function() {
    loadNamespace("survival")
    if (is.character(x)) x <- stats::as.formula(x, env = globalenv())
    if (inherits(x, "Surv")) {
      unit <- unit_of(time_unit, x)
      doubt_lost_unit(x, unit)
      return(list(columns = from_surv(x, cause, unit), unit = unit, dropped = 0))
    }
    if (!inherits(x, "formula")) fail("expected a Surv object, or a formula with one")
    read <- read_formula(x, data, lapply(columns, as.name), stats::na.omit, cause, time_unit)
    dropped <- length(attr(read$frame, "na.action"))
    list(columns = grouped_columns(read), unit = read$unit, dropped = dropped)
  }
  reply <- tryCatch(
    withCallingHandlers(read(), warning = keep),
    error = function(e) c(list(error = enc2utf8(conditionMessage(e))), unclass(e)["states"])
  )
  pack(c(reply[!is.na(names(reply))], list(warnings = warnings)))
}
