#' Estimate a hazard rate
#'
#' Smooths the hazard of censored, and possibly left-truncated, survival times. The default needs
#' no tuning: it fits the log hazard locally by Poisson likelihood, with a bandwidth that adapts
#' over time. With any other `bandwidth`, and no `estimator`, the estimator for right-censored
#' times is the smoothed Nelson-Aalen estimator of Breuil and Kaakai.
#'
#' @param x A formula such as `Surv(time, status) ~ group` or `Surv(start, stop, event) ~ 1`, a
#'   `Surv` object, or a numeric or difftime vector of exit times. For events that are seen only at
#'   visits, use `Surv(left, right, type = "interval2")`, or the types `"interval"` and `"left"`.
#' @param data,subset,na.action As in [survival::survfit()].
#' @param weights Counts of identical rows, or survey weights with `weight_type = "sampling"`.
#' @param status With a vector of times: 0/1, `FALSE`/`TRUE` or 1/2 as in [survival::Surv()], or
#'   any codes together with `cause`. By default every time is an event. With an interval-censored
#'   response it holds each row's competing cause, and with a formula it is looked up in `data`.
#' @param entry With a vector of times, or an interval-censored response: the times of delayed
#'   entry. With a formula it is looked up in `data`.
#' @param cause The state of a multi-state response whose cause-specific hazard is wanted. In
#'   `kernel_hazard()`, several states give a curve each.
#' @param kernel `"gamma"`, `"gamma1"`, `"rig"`, `"lognormal"`, `"weibull"`, `"beta"`,
#'   `"gaussian"`, `"epanechnikov"`, or the result of [hazard_kernel()].
#' @param bandwidth A positive number, `"auto"`, `"gl-global"`, `"gl-local"`, `"paper-global"`,
#'   `"paper-local"`, `"cv"`, `"knn"`, `"plugin-global"`, `"plugin-local"`, or the result of
#'   [bandwidth_rule()].
#' @param estimator `"local-likelihood"`, `"nelson-aalen"` or `"ratio"`. `NULL` is the first with
#'   `bandwidth = "auto"` or an interval-censored response, and the second otherwise.
#' @param times Times for the results. By default 301, over the range where enough are at risk.
#' @param conf.int The confidence level.
#' @param time_unit The unit that difftimes are converted to, from `"seconds"` to `"years"`; by
#'   default their own. It also labels the axes. Plain numbers are never converted. A difftime
#'   divided by 365.25 still claims to be in days, so set this instead of dividing.
#' @param weight_type `"frequency"` or `"sampling"`. `"auto"` takes weights as counts, and warns if
#'   they look like survey weights.
#' @param cluster,id An id for rows that are not independent, such as one person's repeated events,
#'   a litter or a hospital. In a formula it can also be a `cluster()` term. The limits, and the
#'   default's bandwidth, then allow for that. Repeated events need `Surv(start, stop, event)`.
#' @param rounding What a recorded time stands for. In whole months, 3 means from 2 to 3 with
#'   `"up"`, from 3 to 4 with `"down"`, from 2.5 to 3.5 with `"nearest"`, and exactly 3 with
#'   `"none"`. `"auto"` takes times as exact unless the events fall on a common step or schedule. It
#'   then reads them as rounded up, except that events at time 0 can show `"down"` or `"nearest"`,
#'   and times such as 0.5, 1.5 and 2.5 can show `"nearest"`. It warns if another reading also fits
#'   and would change the curve. The `"nelson-aalen"` and `"ratio"` estimators take times as
#'   recorded unless `bandwidth = "auto"`, or you set `rounding`, `resolution` or `censored_at`.
#' @param resolution The step to which times were rounded, such as 7 for weeks given in days. By
#'   default it is found from the events.
#' @param spikes Whether periods or instants that stand out from those around them are real. With
#'   `"keep"` they keep their own rates, and with `"smooth"` they are noise that the curve runs
#'   through. `"auto"` keeps them as far as the evidence goes, and warns if they may come from
#'   rounding.
#' @param censored_at With rounded times, whether a censored subject left at the `"end"` of the last
#'   period, as Kaplan-Meier takes it, or in its `"middle"`, as actuaries do. `"auto"` is `"end"`,
#'   or `"middle"` for the paper's estimators, and warns if the choice matters.
#' @param ratetable,rmap A general population's death rates, such as [survival::survexp.us], and a
#'   `list()` that gives each of its dimensions from `data` at time 0, as in [survival::survexp()].
#'   The event is then death from any cause, the hazard is that in excess of the population's, and
#'   survival is net survival. Ages are in days, and so are the times unless `time_unit` is set.
#'   The year is a `Date`, a number such as 2005.5, or a count of days from 1970.
#'
#'   The table may also be a data frame with the columns `age`, `year`, `rate` or `mx` or `qx`, and
#'   any others that `rmap` names, or one of the Human Mortality Database. Ages are then in years,
#'   rates are per person-year, and `time_unit` is needed.
#' @param background In place of a table, each row's population rate at its exit, per unit of time.
#'   That is enough for a regression. Without covariates it gives the excess only as if that were
#'   the same at all ages, with a warning.
#' @param n_jobs Threads for large jobs; `NULL` for every core up to eight.
#' @param progress Whether slow steps show a progress bar.
#' @param ... The arguments of the default method, from `cause` on.
#' @return An object of class `kernel_hazard`. It is plain data, which [saveRDS()] keeps whole.
#'   Printing and plotting it need no Python, except for raw rates, trends or another level.
#' @references Breuil, L. and Kaakai, S. (2025). Nonparametric hazard rate estimation with
#'   associated kernels and minimax bandwidth choice.
#' @seealso [plot.kernel_hazard()], [predict.kernel_hazard()], [hazard_ratio()],
#'   [install_hazardry()]
#' @examples
#' library(survival)
#' fit <- kernel_hazard(Surv(time, status) ~ sex, data = lung, time_unit = "days")
#' fit
#' plot(fit, per = 1000)
#'
#' kernel_hazard(lung$time, lung$status, bandwidth = "gl-global")
#'
#' # The hazard in excess of that of people of the same age and sex, and net survival.
#' net <- kernel_hazard(
#'   Surv(futime, death) ~ 1, mgus2, time_unit = "months", ratetable = survexp.mn,
#'   rmap = list(age = 365.25 * (age + 0.5), sex = sex, year = pmax(dxyr, 1970) + 0.5)
#' )
#' plot(net, background = TRUE)
#' predict(net, times = 120, type = "survival")
#' @export
kernel_hazard <- function(x, ...) {
  # UseMethod()'s second argument only chooses the method: a formula's here, and the default for 0.
  if (missing(x) || "formula" %in% ...names()) UseMethod("kernel_hazard", stats::formula(NULL))
  # A call of Surv() is left for the method to make.
  if (is_surv_call(substitute(x), parent.frame())) UseMethod("kernel_hazard", 0)
  UseMethod("kernel_hazard")
}

#' @rdname kernel_hazard
#' @param formula The formula, for those who name it as in [survival::survfit()].
#' @export
kernel_hazard.formula <- function(x = formula, data, weights, subset, na.action, ...,
                                  formula = NULL, entry, cluster, id, status, background,
                                  ratetable = NULL, rmap) {
  call <- match.call()
  if (!missing(x) && !is.null(formula)) { # the data came first, as from lapply() or a pipe
    if (!missing(data)) fail("give one formula and one data frame")
    data <- x
    x <- formula
    call$data <- call$x
    call$x <- NULL
    call$formula <- NULL # so that it comes last
    call$formula <- as.call(as.list(formula))
  }
  check_names(
    names(call)[-1],
    also = c("x", "formula", "data", "subset", "na.action", "entry", "status", "ratetable", "rmap")
  )
  options <- list(...)
  extras <- extras_of(call, parent.frame(), ratetable)
  read <- read_formula(x, data, extras, na.action, options$cause, options$time_unit)
  options$cause <- NULL
  options$time_unit <- unit_beside(ratetable, read$unit)
  rows <- attr(read$frame, "row.names")
  columns <- with_population(grouped_columns(read), read$frame, ratetable)
  fit <- fit_columns(columns, do.call(fit_options, options), rows)
  fit$na.action <- attr(read$frame, "na.action")
  names(call)[names(call) == "x"] <- "formula" # for update()
  with_call(fit, call)
}

# Gives the expressions of the call's arguments that are looked up in the data.
extras_of <- function(call, environment, ratetable = NULL) {
  names <- c(
    "weights", "subset", "cluster", "id", "entry", "status", "start", "end", "exposure",
    "background", "rmap"
  )
  extras <- lapply(as.list(call)[intersect(names, names(call))], function(x) {
    # One that came through another function's dots is named like ..2 in the call.
    from_dots <- is.name(x) && grepl("^[.][.][0-9]+$", x)
    if (from_dots) dots_of(environment)[[as.integer(substring(x, 3))]] else x
  })
  c(extras[names(extras) != "rmap"], rmap_extras(ratetable, extras[["rmap"]]))
}

#' @rdname kernel_hazard
#' @export
kernel_hazard.default <- function(x, status = NULL, entry = NULL, weights = NULL, cause = NULL,
                                  kernel = "gamma", bandwidth = "auto", estimator = NULL,
                                  times = NULL, conf.int = 0.95, time_unit = NULL,
                                  weight_type = "auto", rounding = "auto", resolution = NULL,
                                  n_jobs = NULL, progress = FALSE, ..., censored_at = "auto",
                                  cluster = NULL, id = NULL, spikes = "auto", background = NULL) {
  read <- read_times(x, substitute(x), parent.frame(), time_unit, entry)
  if ("data" %in% ...names() || is.data.frame(read$x)) {
    fail("with a data frame, start with a formula: kernel_hazard(Surv(time, status) ~ 1, data)")
  }
  refuse_null(
    match.call(),
    x = read$x, status = status, entry = entry, weights = weights, cluster = cluster, id = id,
    background = background
  )
  if (any(c("ratetable", "rmap") %in% ...names())) fail("a ratetable needs a formula and its data")
  time_unit <- read$unit
  columns <- from_vectors(read$x, status, entry, cause, time_unit)
  columns$weights <- as_plain(weights, "weights")
  columns$cluster <- as_plain(if (is.null(cluster)) id else cluster, "cluster")
  columns$background <- as_plain(background, "background")
  kept <- complete_rows(columns)
  options <- fit_options(
    kernel = kernel, bandwidth = bandwidth, estimator = estimator, times = times,
    conf.int = conf.int, time_unit = time_unit, weight_type = weight_type, rounding = rounding,
    resolution = resolution, censored_at = censored_at, n_jobs = n_jobs, progress = progress,
    spikes = spikes, ...
  )
  fit <- fit_columns(kept$columns, options, kept$rows)
  fit$na.action <- kept$na.action
  with_call(fit, match.call())
}

# Drops the rows with a missing value, as na.omit() would in a formula. It gives the `columns`, and
# if any were dropped, the `rows` that are left and the `na.action`.
complete_rows <- function(columns) {
  row_columns <- c(
    "durations", "upper", "event_observed", "entry", "weights", "cluster", "states", "background"
  )
  by_row <- names(columns) %in% row_columns & lengths(columns) > 0
  same_lengths <- length(unique(lengths(columns[by_row]))) == 1 # if not, that is left to Python
  if (!same_lengths || !anyNA(columns[by_row], recursive = TRUE)) {
    return(list(columns = columns))
  }
  complete <- do.call(stats::complete.cases, columns[by_row])
  columns[by_row] <- lapply(columns[by_row], `[`, complete)
  dropped <- structure(which(!complete), class = "omit")
  list(columns = columns, rows = which(complete), na.action = dropped)
}

# Gives the options in Python's names. Those left out take Python's defaults.
fit_options <- function(..., times = NULL, conf.int = 0.95, time_unit = NULL) {
  options <- list(...)
  if (length(options) > 0) check_names(or_default(names(options), ""))
  if (!is.null(time_unit)) time_unit <- as_utf8(as.character(time_unit))
  for (name in c("bandwidth", "resolution")) {
    if (inherits(options[[name]], "difftime")) {
      options[[name]] <- as_time(options[[name]], name, time_unit)
    }
  }
  c(options, list(
    timeline = as_time(times, "times", time_unit),
    alpha = as_alpha(conf.int, "conf.int"),
    time_unit = time_unit
  ))
}

# Stops at a name that is neither an option of kernel_hazard() nor among `also`.
check_names <- function(given, also = character()) {
  known <- setdiff(names(formals(kernel_hazard.default)), c("x", "status", "entry", "..."))
  unknown <- setdiff(given, c(known, also))
  if (length(unknown) > 0) {
    fail("unknown argument '", unknown[1], "'; the options are ", toString(known))
  }
}

# Gives 1 - level, after checking the level. `name` is for the error.
as_alpha <- function(level, name) {
  if (!is.numeric(level) || length(level) != 1 || !isTRUE(level > 0 && level < 1)) {
    fail(name, " must be a number between 0 and 1, such as 0.95")
  }
  1 - level
}

# Fits the columns in Python. If one state was the event, the fit keeps its name.
fit_columns <- function(columns, options, rows) {
  fit <- python("fit", c(columns, options), rows)
  if (length(columns$causes) == 1) fit$state <- names(columns$causes)
  fit
}

# Gives the fit with its call, under the function's public name, or without one if that is too long.
with_call <- function(fit, call, name = "kernel_hazard") {
  call[[1]] <- as.name(name)
  # By way of text, because do.call() puts whole data sets and environments into a call.
  text <- deparse(call, nlines = 20)
  fit$call <- tryCatch(str2lang(paste(text, collapse = "\n")), error = function(e) NULL)
  fit
}

#' Estimate a hazard rate from a life table
#'
#' Smooths the rates of a table that gives the events and the person-time in each interval of time
#' or age. Ages 60-64 start at 60 and end at 65. An open last interval, such as 85 and over, must be
#' left out or given an end. A good end is its start plus twice its exposure over its events.
#'
#' For groups, start with a formula and the table, as in
#' `life_table_hazard(deaths ~ sex, table, start = age, end = age + 5, exposure = years)`. The other
#' arguments, and `subset`, are then looked up in the table. To adjust for covariates, give the same
#' arguments to [hazard_regression()].
#' @param start,end The intervals of time, in any order. Rows for the same one are added up.
#' @param events,exposure The events and the person-time in each.
#' @param ... `kernel`, `bandwidth`, `estimator`, `times`, `conf.int`, `time_unit`, `spikes`,
#'   `n_jobs` and `progress`, as in [kernel_hazard()]. With `background`, each row's expected deaths
#'   over its exposure, the hazard is that in excess of it.
#' @return An object of class `kernel_hazard`.
#' @examples
#' life_table_hazard(60:69, 61:70, c(9, 12, 11, 15, 14, 19, 18, 22, 25, 24), rep(1000, 10))
#'
#' table <- expand.grid(age = seq(50, 85, 5), sex = c("female", "male"), years = 1e5)
#' table$deaths <- round(with(table, 5 * exp(0.09 * age + 0.4 * (sex == "male"))))
#' fit <- life_table_hazard(deaths ~ sex, table, start = age, end = age + 5, exposure = years)
#' hazard_ratio(fit, times = c(60, 80))
#' @export
life_table_hazard <- function(start, end, events, exposure, ...) {
  # This is the call as it was written, with no argument matched to the names above.
  call <- match.call(function(...) NULL, sys.call(), envir = parent.frame())
  if (starts_with_formula(call, parent.frame())) {
    call[[1]] <- life_table_by_group
    return(eval(call, parent.frame()))
  }
  options <- list(...)
  options$time_unit <- unit_of(options$time_unit, start, end, exposure)
  for_records <- c(
    "weights", "cause", "weight_type", "rounding", "resolution", "censored_at", "cluster", "id"
  )
  for_formulas <- c("data", "by", "subset")
  refused <- c(intersect(names(options), for_records), intersect(names(options), for_formulas))
  if (length(refused) > 0) fail(refused[1], " does not apply to a life table")
  table <- list(starts = start, ends = end, events = events, exposure = exposure)
  table <- Map(as_time, table, names(table), list(options$time_unit))
  fit <- python("fit_life_table", c(list(table = table), do.call(fit_options, options)))
  with_call(fit, match.call(), "life_table_hazard")
}

# Says whether the call's `formula`, or else its first unnamed argument, is a formula. Only what may
# be one is evaluated, since the rest may name columns of the data.
starts_with_formula <- function(call, environment) {
  arguments <- as.list(call)[-1]
  names <- if (is.null(names(arguments))) character(length(arguments)) else names(arguments)
  first <- c(arguments[names == "formula"], arguments[names == ""])[1][[1]]
  may_be <- is.name(first) || called_name(first) %in% c("~", "formula", "as.formula", "reformulate")
  inherits(if (may_be) eval(first, environment) else first, "formula")
}

# Does the work of life_table_hazard() when that is given a formula.
life_table_by_group <- function(formula, data, start, end, exposure, subset, na.action, ...,
                                background) {
  call <- match.call()
  options <- list(...)
  extras <- extras_of(call, parent.frame())
  if (is.null(extras$exposure)) fail("a life table needs start, end and exposure")
  read <- read_formula(formula, data, extras, na.action, options$cause, options$time_unit)
  options$time_unit <- read$unit
  rows <- attr(read$frame, "row.names")
  fit <- fit_columns(grouped_columns(read), do.call(fit_options, options), rows)
  fit$na.action <- attr(read$frame, "na.action")
  with_call(fit, call, "life_table_hazard")
}
