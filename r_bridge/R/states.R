#' Fit the transitions between states
#'
#' `hazard_states()` fits a smooth hazard for every transition that the data has, such as from well
#' to ill and from ill to dead. Subjects may return to a state, and a repeated event is a move from
#' a state to itself. `hazard_panel()` is for states that are seen only at visits, while entry to a
#' state that cannot be left has its exact time. Its hazards depend on the time since the start
#' alone, and its effects are constant.
#'
#' The stays come as they do for [survival::survfit()]: `Surv(start, stop, event)`, where `event` is
#' a factor whose first level stands for no transition. Two transitions at one time are both used.
#' Data of mstate's class `msdata`, with a row for each transition that could end a stay, goes with
#' `Surv(Tstart, Tstop, status)` and needs no `id` or `istate`.
#'
#' `fit["well", "ill"]` gives one transition as the result of [kernel_hazard()], or with covariates
#' of [hazard_regression()]. On both clocks it is a regression too, with the term `s(entered)`.
#'
#' @param formula For `hazard_states()`, a `Surv` response and any covariates, which have their own
#'   effects on each transition. For `hazard_panel()`, the state that was seen and the time, as in
#'   `state ~ years`.
#' @param data A data frame, with a row for each stay or part of one, or for each visit.
#' @param id The subject of each row.
#' @param subset,na.action As in [survival::survfit()].
#' @param istate The state of each row. By default subjects start in `"(s0)"`, and are then in the
#'   state that their last event led to.
#' @param by A variable that makes groups, each of which is fitted by itself. It takes the place of
#'   covariates.
#' @param clock What each hazard depends on. `"forward"` is the time since the start, and `"reset"`
#'   the time in the state. `"both"` is the time in the state, with a smooth effect of when it was
#'   entered. `"auto"` takes the one with the most evidence. A named vector, such as
#'   `c("ill -> dead" = "reset")`, gives clocks for some transitions.
#' @param since When each row's stay began. It is needed only for subjects who are first seen after
#'   time 0, in a state whose duration matters.
#' @param cluster Ids that subjects who are not independent share. A subject's own stays need none.
#' @param transitions The moves that can happen directly. It is a list of pairs of states, or a
#'   square matrix that is positive where its row's state can go to its column's, as for msm.
#' @param covariates A formula without a response.
#' @inheritParams hazard_regression
#' @inheritParams kernel_hazard
#' @return An object of class `hazard_states`, which [saveRDS()] keeps whole. Its `transitions` has
#'   each one's events and clock, and the posterior chance of each clock where those were weighed.
#' @seealso [predict.hazard_states()]
#' @examples
#' library(survival)
#' # tmerge() cannot keep a progression that has the same time as a death.
#' patients <- transform(mgus2, ptime = ifelse(pstat & ptime == futime, ptime - 0.1, ptime))
#' stays <- tmerge(
#'   patients[c("id", "sex")], patients, id = id,
#'   died = event(futime, death), progressed = event(ptime, pstat)
#' )
#' stays$event <- factor(stays$progressed + 2 * stays$died, 0:2, c("none", "cancer", "dead"))
#' fit <- hazard_states(Surv(tstart, tstop, event) ~ 1, stays, id = id)
#' fit
#' predict(fit, times = 120, type = "occupancy")
#' plot(fit, type = "occupancy")
#' @export
hazard_states <- function(formula, data, id, istate, weights, subset, na.action, cluster, by, since,
                          clock = "auto", time_varying = "auto", robust = FALSE, conf.int = 0.95,
                          time_unit = NULL, weight_type = "auto", rounding = "auto",
                          resolution = NULL, censored_at = "auto", n_jobs = NULL, progress = FALSE,
                          spikes = "auto", nonlinear = FALSE, shrinkage = FALSE) {
  call <- match.call()
  extras <- state_extras(call, parent.frame())
  if (!missing(data) && inherits(data, "msdata")) {
    data <- as_stays(data, formula)
    formula[[2]] <- quote(survival::Surv(Tstart, Tstop, to))
    extras[c("id", "istate")] <- list(quote(id), quote(from))
  }
  if (is.null(extras$id)) fail("give each row's subject as id =")
  read <- read_stays(formula, data, extras, na.action, time_unit)
  options <- fit_options(
    conf.int = conf.int, time_unit = read$unit, weight_type = weight_type, rounding = rounding,
    resolution = resolution, censored_at = censored_at, n_jobs = n_jobs, progress = progress,
    spikes = spikes
  )
  stays <- stay_columns(read)
  model <- state_design(read, time_varying, robust, nonlinear, shrinkage)
  arguments <- c(stays, list(clock = as_clocks(clock), design = model$parts), groups_in(read))
  fit <- python("fit_states", c(arguments, options), attr(read$frame, "row.names"))
  as_states_fit(fit, model$design, call, "hazard_states")
}

#' @rdname hazard_states
#' @export
hazard_panel <- function(formula, data, id, transitions, covariates = ~1, weights, subset,
                         na.action, by, conf.int = 0.95, time_unit = NULL, n_jobs = NULL,
                         progress = FALSE) {
  call <- match.call()
  extras <- state_extras(call, parent.frame())
  if (is.null(extras$id)) fail("give each row's subject as id =")
  is_formula <- function(x, length) inherits(x, "formula") && length(x) == length
  if (!is_formula(formula, 3) || length(attr(stats::terms(formula), "term.labels")) != 1) {
    fail("give the state and the time as in state ~ years, and any others as covariates =")
  }
  if (!is_formula(covariates, 2)) fail("covariates must be a formula such as ~ age + sex")
  extras$seen <- formula[[2]]
  formula[[2]] <- as.call(list(quote(survival::Surv), formula[[3]]))
  formula[[3]] <- covariates[[2]]
  read <- read_formula(with_plain_specials(formula), data, extras, na.action, NULL, time_unit)
  read$smooth <- !has_own_s(formula)
  seen <- as.factor(read$frame[["(seen)"]])
  columns <- list(
    time = read$columns$durations, state = as.integer(seen), weights = read$columns$weights,
    id = as_plain(read$frame[["(id)"]], "id")
  )
  model <- state_design(read, FALSE, FALSE, FALSE, FALSE)
  arguments <- list(
    columns = columns, levels = as.list(as_utf8(levels(seen))), design = model$parts,
    transitions = as_pairs(transitions, levels(seen))
  )
  options <- fit_options(
    conf.int = conf.int, time_unit = read$unit, n_jobs = n_jobs, progress = progress
  )
  rows <- attr(read$frame, "row.names")
  fit <- python("fit_panel", c(arguments, groups_in(read), options), rows)
  as_states_fit(fit, model$design, call, "hazard_panel")
}

# Gives the unevaluated arguments that are looked up in the data.
state_extras <- function(call, environment) {
  given <- as.list(call)[intersect(c("istate", "by", "since"), names(call))]
  c(extras_of(call, environment), given)
}

# Reads the formula as read_formula() does, with each row's start as "(began)" and its event as
# "(ended)". Surv() itself would drop a row that ends as it starts, so it gets only the stop.
read_stays <- function(formula, data, extras, na.action, time_unit) {
  if (inherits(formula, "formula") && length(formula) == 3 && called_name(formula[[2]]) == "Surv") {
    parts <- unname(as.list(match.call(survival::Surv, formula[[2]]))[c("time", "time2", "event")])
    parts <- Filter(Negate(is.null), parts)
    if (length(parts) < 2) fail("give the response as Surv(start, stop, event)")
    extras$ended <- parts[[length(parts)]]
    if (length(parts) == 3) extras$began <- parts[[1]]
    stop <- parts[[length(parts) - 1]]
    formula[[2]] <- as.call(list(formula[[2]][[1]], stop))
    # The states follow from all of the rows, including any that are then left out.
    times <- call("order", extras$id, or_default(extras$began, stop), stop)
    inferred <- as.call(list(states_after_events, extras$ended, extras$id, times))
    extras$istate <- or_default(extras$istate, inferred)
  } else {
    fail("write the response in the formula, as Surv(start, stop, event)")
  }
  plain <- with_plain_specials(formula)
  read <- read_formula(plain, data, extras, na.action, NULL, time_unit, refuse_wide_calls)
  read$smooth <- !has_own_s(formula)
  read
}

# Gives the `columns` of the stays, with states as places among the `levels`, or 0 for none.
stay_columns <- function(read) {
  frame <- read$frame
  stop <- read$columns$durations
  start <- or_default(as_time(frame[["(began)"]], "start", read$unit), numeric(length(stop)))
  id <- as_plain(frame[["(id)"]], "id")
  to <- next_states(frame[["(ended)"]])
  state <- frame[["(istate)"]]
  levels <- union(levels(droplevels(as.factor(state))), levels(to))
  clusters <- as.list(frame[which(read$kinds == "cluster")])
  columns <- list(
    start = start, stop = stop, state = match(as.character(state), levels),
    to = match(to, levels, nomatch = 0L), id = id, weights = read$columns$weights,
    since = as_time(frame[["(since)"]], "since", read$unit),
    cluster = if (length(c(clusters, frame[["(cluster)"]])) > 0) read$columns$cluster
  )
  list(columns = columns, levels = as.list(as_utf8(levels)))
}

# Gives the state that each event leads to, or NA for censoring.
next_states <- function(event) {
  if (is.factor(event)) {
    return(factor(event, levels(event)[-1]))
  }
  if (!all(event %in% c(0:1, NA))) {
    fail("the event must be a factor whose first level is for censoring")
  }
  factor(as.integer(event), 1, "event")
}

# Gives each row's state: the last that its subject moved to, in this order of the rows.
states_after_events <- function(event, id, order) {
  to <- as.character(next_states(event))
  entered <- c(NA, to[order])[seq_along(to)]
  entered[!duplicated(id[order])] <- "(s0)"
  known <- which(!is.na(entered))
  states <- entered[known[findInterval(seq_along(to), known)]][order(order)]
  factor(states, union("(s0)", sort(states)))
}

# Gives mstate's long rows as one row for each stay, with the factors `from` and `to`.
as_stays <- function(long, formula) {
  names <- or_default(rownames(attr(long, "trans")), as.character(seq_len(max(long$to))))
  long <- structure(long, class = "data.frame")[order(-long$status), ]
  stay <- long[c("id", "Tstart", "Tstop", "from")]
  used <- intersect(all.vars(formula[[3]]), names(long))
  if (sum(!duplicated(cbind(stay, long[used]))) > sum(!duplicated(stay))) {
    fail("each transition gets its own effects, so give covariates without expand.covs()")
  }
  stays <- long[!duplicated(stay), ]
  stays$to <- factor(stays$to * stays$status, c(0, seq_along(names)), c("(censored)", names))
  stays$from <- factor(names, names)[stays$from]
  stays
}

# Gives the `design` of any covariates, and the `parts` of it that Python needs.
state_design <- function(read, time_varying, robust, nonlinear, shrinkage) {
  if (!any(read$kinds == "covariate")) {
    if (any(read$kinds %in% c("strata", "offset"))) fail("for groups without covariates, use by =")
    return(list())
  }
  if (!is.null(read$frame[["(by)"]])) fail("give by or covariates; with those, groups are a term")
  design <- learn_design(read)
  terms <- terms_for_python(design, read$frame, time_varying, robust, nonlinear, shrinkage)
  list(design = design, parts = c(encode(design, read$frame), terms))
}

# Gives each row's `group` and the groups' `labels`, if there are any.
groups_in <- function(read) {
  if (is.null(read$frame[["(by)"]])) {
    return(list())
  }
  group <- as_groups(read$frame[["(by)"]], "by")
  list(group = as.integer(group), labels = as.list(as_utf8(sub("^by=", "", levels(group)))))
}

# Gives one clock, or a list with the two states and the clock for each name such as "a -> b".
as_clocks <- function(clock) {
  if (is.null(names(clock))) {
    return(as.character(clock))
  }
  pairs <- strsplit(as_utf8(names(clock)), " *-> *")
  if (any(lengths(pairs) != 2)) fail("name each clock by its transition, such as 'ill -> dead'")
  unname(Map(function(pair, own) as.list(c(pair, own)), pairs, unlist(clock)))
}

# Gives a list of pairs of states. A matrix without names has the states in the order of `levels`.
as_pairs <- function(transitions, levels) {
  if (is.matrix(transitions) && is.numeric(transitions)) {
    if (nrow(transitions) != ncol(transitions)) fail("a matrix of transitions must be square")
    names <- rownames(transitions)
    if (!all(levels %in% names)) names <- levels
    if (length(names) != nrow(transitions)) fail("transitions must have a row for each state")
    places <- which(transitions > 0 & row(transitions) != col(transitions), arr.ind = TRUE)
    transitions <- Map(c, names[places[, 1]], names[places[, 2]])
  }
  unname(lapply(transitions, function(pair) as.list(as_utf8(as.character(pair)))))
}

as_states_fit <- function(fit, design, call, name) {
  fit$design <- design
  with_call(structure(fit, class = "hazard_states"), call, name)
}
