# The format of the object, which the Python package's `_r/objects.py` writes.
format_version <- 5
# Without times, summary() shows this many rows of each curve.
summary_rows <- 7
# Times or counts that differ by less than this share differ only by floating-point error.
rounding_error <- 1e-9

# Stops if a later release saved the fit.
check_format <- function(fit) {
  if (fit$format_version > format_version) {
    fail("this fit was saved in format ", fit$format_version, "; upgrade hazardry to open it")
  }
}

# Stops unless this is a result of kernel_hazard() that this release can open.
check_fit <- function(fit) {
  if (!inherits(fit, "kernel_hazard")) {
    advice <- "; for a regression, see summary(), hazard_ratio() and predict()"
    fail("expected the result of kernel_hazard()", if (inherits(fit, "hazard_regression")) advice)
  }
  check_format(fit)
}

# Gives the curves of a fit, after checking it. There is one for each stratum.
curves_of <- function(fit) {
  check_fit(fit)
  fit$curves
}

# Gives `x`, or the default if it is NULL.
or_default <- function(x, default) if (is.null(x)) default else x

# Stops if the dots hold anything, so that a misspelt option is not ignored.
refuse_dots <- function(..., valid) {
  if (...length() > 0) {
    given <- setdiff(...names(), "")
    got <- if (length(given) > 0) paste("; got", quoted(given))
    fail("the options are ", valid, ", and nothing else", got)
  }
}

# Stacks the data frames that `table_of` gives for the curves, with a column of strata if any.
by_stratum <- function(fit, table_of) {
  tables <- one_warning_each(curves_of(fit), fit$strata, table_of)
  result <- do.call(rbind, tables)
  if (is.null(fit$strata)) {
    return(result)
  }
  strata <- factor(rep(fit$strata, vapply(tables, nrow, integer(1))), levels = fit$strata)
  cbind(strata = strata, result)
}

# Gives `per`, after checking it.
check_per <- function(per) {
  if (!is.numeric(per) || length(per) != 1 || !isTRUE(per > 0)) {
    fail("per must be a positive number")
  }
  per
}

#' Tables from a fitted hazard
#'
#' `as.data.frame()` and `tidy()` give the stored curve. `predict()` computes it at any times with
#' the fitted smoothing, and `confint()` gives its limits. `print()` gives the counts. `summary()`
#' gives a few rows of the curve with the numbers at risk, and says how it was fitted and how the
#' times were read.
#'
#' @param x,object The result of [kernel_hazard()].
#' @param times Times, in any order. By default those of the fit.
#' @param band Whether the limits hold at all the times at once, rather than at each.
#' @param level,conf.level The confidence level. By default that of the fit.
#' @param per Multiplies the rates: 1000 gives events per 1,000 units of person-time.
#' @param digits Significant digits to print.
#' @param conf.int Whether `tidy()` gives the limits, or their confidence level.
#' @param parm The strata to give limits for. By default all.
#' @param type,given,smooth,p For survival, restricted means, medians and the like, which are
#'   described in [hazard_contrast()].
#' @param extend,data.frame,row.names,optional Not used: every time gets a row of a data frame.
#' @param ... For `tidy()`, `confint()` and `summary()`, passed on. Otherwise not used.
#' @return A data frame with columns `strata` (if any), `time`, `hazard`, `lower`, `upper` and
#'   `bandwidth`. `tidy()` names three of them `estimate`, `conf.low` and `conf.high`. With another
#'   `type`, the table is as in [hazard_contrast()].
#' @examples
#' fit <- kernel_hazard(survival::Surv(time, status) ~ sex, data = survival::lung)
#' predict(fit, times = 365)
#' predict(fit, times = 730, type = "restricted_mean", given = 365)
#' summary(fit)
#' head(confint(fit, band = TRUE))
#' head(tidy(fit))
#' @export
predict.kernel_hazard <- function(object, times = NULL, band = FALSE, level = object$conf.int,
                                  per = 1, ..., type = "hazard", given = NULL, smooth = TRUE,
                                  p = NULL) {
  refuse_dots(..., valid = "times, band, level, per, type, given, smooth and p")
  if (is.list(times)) fail("the second argument is times; for covariates use hazard_regression()")
  if (!identical(type, "hazard") || !is.null(c(given, p)) || !isTRUE(smooth)) {
    refuse_for_numbers(band, per)
    question <- question_of(object, type, times, p, given, level)
    return(numbers_of_samples(object, samples_of(object), question, smooth))
  }
  if (is.null(times) && identical(level, object$conf.int)) {
    return(as.data.frame(object, band = band, per = per))
  }
  options <- list(
    times = as_time(times, "times", object$time_unit), band = isTRUE(band),
    alpha = as_alpha(level, "level"), per = per
  )
  by_stratum(object, function(curve) python("predict", c(list(state = curve$state), options)))
}

#' @rdname predict.kernel_hazard
#' @export
as.data.frame.kernel_hazard <- function(x, row.names = NULL, optional = FALSE, ..., band = FALSE,
                                        per = 1) {
  if (any(c("times", "level", "type", "given", "smooth") %in% ...names())) {
    fail("for other times, levels or types, use predict()")
  }
  rates <- c("hazard", "lower", "upper")
  by_stratum(x, function(curve) {
    table <- curve$table
    if (band) table[names(curve$band)] <- curve$band
    table[rates] <- table[rates] * check_per(per)
    table
  })
}

#' @rdname predict.kernel_hazard
#' @importFrom stats confint predict
#' @export
confint.kernel_hazard <- function(object, parm, level = object$conf.int, band = FALSE, ...) {
  if (!missing(parm) && length(parm) > 0 && (is.numeric(parm) || all(parm %in% object$strata))) {
    object <- object[parm, drop = FALSE]
  }
  table <- predict(object, level = level, band = band, ...)
  table[setdiff(names(table), c("hazard", "bandwidth"))]
}

#' @importFrom generics tidy
#' @export
generics::tidy

#' @rdname predict.kernel_hazard
#' @export
tidy.kernel_hazard <- function(x, conf.level = level, ..., level = x$conf.int, conf.int = TRUE) {
  if (is.numeric(conf.int)) conf.level <- conf.int
  table <- predict(x, level = conf.level, ...)
  if (inherits(table, "hazard_curves")) {
    return(tidy(table, conf.int = !isFALSE(conf.int)))
  }
  with_tidy_names(table, "hazard", !isFALSE(conf.int))
}

#' @rdname predict.kernel_hazard
#' @export
summary.kernel_hazard <- function(object, times = NULL, ..., extend = TRUE, conf.int = NULL,
                                  data.frame = TRUE) {
  if (is.numeric(conf.int)) {
    return(summary(object, times, level = conf.int, ...))
  }
  if (any(c("type", "given", "smooth") %in% ...names())) fail("for other numbers, use predict()")
  if (is.null(times)) {
    table <- predict(object, ...)
    rows_by_curve <- split(seq_len(nrow(table)), curve_index(object, table))
    evenly_spaced <- function(rows) rows[unique(round(seq(1, length(rows), len = summary_rows)))]
    table <- table[unlist(lapply(rows_by_curve, evenly_spaced)), ]
  } else {
    table <- predict(object, times, ...)
  }
  index <- curve_index(object, table)
  table$n.risk <- unsplit(Map(at_risk, curves_of(object), split(table$time, index)), index)
  rownames(table) <- NULL
  structure(
    table,
    class = c("summary.kernel_hazard", "data.frame"),
    heading = c(heading(object), method_lines(object)), reading = readings_of(object)
  )
}

# Gives the number of the fit's curve that each row of the table belongs to.
curve_index <- function(fit, table) {
  if (is.null(fit$strata)) rep(1L, nrow(table)) else as.integer(table$strata)
}

# Gives the number at risk just before each time, or just after it if there was nobody before. It is
# looked up in the stored risk table, so that it needs no Python. Times that differ only by
# floating-point error are tied, as they are there.
at_risk <- function(curve, times) {
  table <- curve$state$fit$model$table
  counts <- c(table$at_risk, 0) * table$weight_scale
  before <- counts[findInterval(times * (1 - rounding_error), table$times, left.open = TRUE) + 1]
  after <- counts[findInterval(times * (1 + rounding_error), table$times) + 1]
  ifelse(before > 0, before, after)
}

#' Raw rates and bandwidth candidates
#'
#' `crude_rates()` gives events over exposure in intervals, unsmoothed. With a background, its
#' `rate` is the excess over the population's. `bandwidth_selection()` gives the candidates that
#' the bandwidth rule compared, with their criterion.
#'
#' @param fit The result of [kernel_hazard()].
#' @param bins A number of equal intervals over the fit's times, or their edges.
#' @param per Multiplies the rates.
#' @return A data frame, whose first column is `strata` if there are any. From `crude_rates()` it
#'   has `start`, `end`, `events`, `exposure` and `rate`. From `bandwidth_selection()` it has each
#'   candidate's `bandwidth` and `criterion`, for which smaller is better, or `k` for `"knn"`.
#' @examples
#' fit <- kernel_hazard(survival::lung$time, survival::lung$status, bandwidth = "gl-global")
#' crude_rates(fit, bins = c(0, 180, 365, 730))
#' head(bandwidth_selection(fit))
#' @export
crude_rates <- function(fit, bins = NULL, per = 1) {
  options <- list(bins = as_time(bins, "bins", fit$time_unit), per = per)
  by_stratum(fit, function(curve) python("crude_rates", c(list(state = curve$state), options)))
}

#' @rdname crude_rates
#' @export
bandwidth_selection <- function(fit) {
  by_stratum(fit, function(curve) python("selection", list(state = curve$state)))
}
