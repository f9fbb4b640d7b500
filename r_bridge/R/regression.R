#' Hazards that depend on covariates
#'
#' Fits `hazard(t | x) = baseline(t) * exp(sum(beta(t) * x))`. It is Cox's model, but with a smooth
#' baseline, and with effects that may change over time, as far as the data supports. There are no
#' knots, bandwidths or starting values to choose.
#'
#' @param formula A formula as for [survival::coxph()], with factors, interactions, splines,
#'   `strata()`, `cluster()` and `offset()`. `s(x)`, or `pspline(x)`, is an effect whose bend the
#'   data chooses. The response may have delayed entry, be in (start, stop] rows, or be
#'   interval-censored. For a life table it is the number of events.
#' @param nonlinear With `"auto"`, each numeric covariate that has five or more values is fitted as
#'   `s(x)` is. Its effect is then a line, unless the data shows that it bends.
#' @param shrinkage With `"auto"`, weak effects are pulled towards none, as far as the data says.
#' @param entry,status For an interval-censored response: the times of delayed entry, and each row's
#'   competing cause.
#' @param start,end,exposure For a life table: the two ends of each row's interval, and its
#'   person-time. With constant effects the coefficients are those of a Poisson [stats::glm()].
#' @param cause The state of a multi-state response whose cause-specific hazard is wanted. Several
#'   states give a list with a model for each, whose `predict()` gives their incidences. It has
#'   [methods][summary.cause_regressions] that give a result for each cause.
#' @param time_varying With `"auto"`, each effect varies as much as the data supports. `FALSE` gives
#'   proportional hazards. Otherwise it names the only terms or variables that may vary.
#' @param robust Whether to use the robust variance even without clusters or sampling weights.
#' @inheritParams kernel_hazard
#' @return An object of class `hazard_regression`, which [saveRDS()] keeps whole. It holds the
#'   covariates of the data. Printing and plotting it need no Python.
#' @seealso [hazard_ratio()], [hazard_effect()], [predict.hazard_regression()],
#'   [standardize_hazard()]
#' @references Cox, D. R. (1972). Regression models and life-tables. Journal of the Royal
#'   Statistical Society B 34, 187-220.
#' @examples
#' library(survival)
#' model <- hazard_regression(Surv(time, status) ~ trt + karno + strata(celltype), veteran)
#' summary(model)
#' plot(model)
#' hazard_ratio(model, times = c(7, 90, 180))
#'
#' # Deaths that were found only at visits every 30 days.
#' visits <- transform(veteran, left = 30 * (ceiling(time / 30) - 1))
#' visits$right <- ifelse(visits$status == 1, visits$left + 30, NA)
#' hazard_regression(Surv(left, right, type = "interval2") ~ karno, visits)
#' @export
hazard_regression <- function(formula, data, weights, subset, na.action, cluster, id,
                              cause = NULL, time_varying = "auto", robust = FALSE, times = NULL,
                              conf.int = 0.95, time_unit = NULL, weight_type = "auto",
                              rounding = "auto", resolution = NULL, censored_at = "auto",
                              n_jobs = NULL, progress = FALSE, entry, status, start, end,
                              exposure, spikes = "auto", nonlinear = FALSE, shrinkage = FALSE,
                              background, ratetable = NULL, rmap) {
  call <- match.call()
  extras <- extras_of(call, parent.frame(), ratetable)
  plain <- with_plain_specials(formula)
  read <- read_formula(plain, data, extras, na.action, cause, time_unit, refuse_wide_calls)
  read$smooth <- !has_own_s(formula)
  read$unit <- unit_beside(ratetable, read$unit)
  columns <- with_population(read$columns, read$frame, ratetable)
  design <- learn_design(read)
  encoded <- encode(design, read$frame)
  options <- fit_options(
    times = times, conf.int = conf.int, time_unit = read$unit, weight_type = weight_type,
    rounding = rounding, resolution = resolution, censored_at = censored_at, n_jobs = n_jobs,
    progress = progress, spikes = spikes
  )
  terms <- terms_for_python(design, read$frame, time_varying, robust, nonlinear, shrinkage)
  models <- python("regress", c(columns, encoded, terms, options), attr(read$frame, "row.names"))

  # Python gives a model for each cause, and this adds to one what only R knows.
  complete <- function(model, causes) {
    dimnames(model$var) <- list(design$terms, design$terms)
    model$design <- design
    model$formula <- as.call(as.list(stats::formula(read$terms))) # without its environment
    if (!is.null(ratetable)) {
      model$ratetable <- ratetable
      attr(model$ratetable, "summary") <- NULL # a function, which is no data
      rmap_parts <- extras[startsWith(names(extras), "rmap$")]
      model$rmap <- with_constants(rmap_parts, read$data, environment(formula))
    }
    model$event <- names(causes)
    model$last_code <- read$last_code
    model$na.action <- attr(read$frame, "na.action")
    if (length(cause) > 1) call$cause <- names(causes)
    with_call(model, call, "hazard_regression")
  }
  if (length(cause) < 2) {
    return(complete(models[[1]], columns$causes))
  }
  models <- lapply(seq_along(cause), function(k) complete(models[[k]], columns$causes[k]))
  structure(
    stats::setNames(models, names(columns$causes)),
    class = "cause_regressions", all_causes = all(columns$states %in% c(0, unlist(columns$causes)))
  )
}

# Gives what Python needs to know of the terms, beside their values.
terms_for_python <- function(design, frame, time_varying, robust, nonlinear, shrinkage) {
  list(
    terms = as.list(as_utf8(design$terms)), varying = varying_terms(design, time_varying),
    labels = as.list(as_utf8(as.character(design$strata))), robust = isTRUE(robust),
    blocks = blocks_of(design, frame), nonlinear = nonlinear, shrinkage = shrinkage,
    smooth = design$labels[design$assign] %in% design$smooth
  )
}

# Gives the saved state that Python needs, after checking that this is one model that it can open.
state_of <- function(model) {
  if (inherits(model, "cause_regressions")) fail("choose the cause first, as in models[[1]]")
  if (!inherits(model, "hazard_regression")) fail("expected the result of hazard_regression()")
  check_format(model)
  model$state
}

# Says for each term whether its effect may change over time.
varying_terms <- function(design, time_varying) {
  if (identical(time_varying, "auto")) time_varying <- TRUE
  if (isTRUE(time_varying) || isFALSE(time_varying)) {
    return(rep(isTRUE(time_varying), length(design$terms)))
  }
  if (inherits(time_varying, "formula")) time_varying <- labels(stats::terms(time_varying))
  chosen_terms(design, time_varying, "time_varying")
}

#' @rdname hazard_ratio
#' @param terms The terms or variables whose ratios are wanted. By default all.
#' @export
hazard_ratio.hazard_regression <- function(fit, # nolint: object_name_linter. A method.
                                           times = NULL, band = FALSE, level = fit$conf.int,
                                           terms = NULL, ...) {
  refuse_dots(..., valid = "times, band, level and terms")
  state <- state_of(fit)
  table <- fit$ratios
  if (!is.null(times) || !identical(level, fit$conf.int)) {
    table <- python("effects", list(
      state = state, times = as_time(times, "times", fit$time_unit), band = isTRUE(band),
      alpha = as_alpha(level, "level")
    ))
  } else if (band) {
    table[names(fit$band)] <- fit$band
  }
  names <- fit$design$terms
  table$covariate <- factor(rep(names, each = nrow(table) / length(names)), names)
  if (!is.null(terms)) {
    wanted <- names[chosen_terms(fit$design, terms, "terms")]
    table <- droplevels(table[table$covariate %in% wanted, ])
    rownames(table) <- NULL
  }
  as_curves(table, fit$time_unit)
}

#' Hazards and survival under a regression
#'
#' `predict()` gives the curves of someone with each row's covariates. `standardize_hazard()` gives
#' the curves that the whole sample would have if everyone had each value of one variable in turn.
#'
#' @param object,model The result of [hazard_regression()].
#' @param newdata A data frame with the model's variables. By default the data that was fitted.
#'   The `"incidence"` of a model with a `ratetable` needs those of its `rmap` too.
#' @param type `"hazard"`, `"cumhaz"`, `"survival"`, or any other type of [hazard_contrast()].
#' @param given,p As in [hazard_contrast()].
#' @param average Whether to give the numbers of the data's mean survival curve, not of each row.
#' @param conf.int Whether `"cumhaz"` and `"survival"` get limits, which are slow for many rows.
#' @param covariate The name of a variable of the model.
#' @param values By default its levels, or its quartiles if it has more than six values.
#' @param level The confidence level. By default that of the fit.
#' @param ... Not used.
#' @inheritParams predict.kernel_hazard
#' @return A data frame that has `plot()` and `autoplot()` methods. From `predict()` it has the
#'   columns `row`, `time`, the `type`, `lower` and `upper`. For the other types, for several
#'   causes, and with `given` or `average`, the table is as in [hazard_contrast()]. From
#'   `standardize_hazard()` it has `value`, `time`, `hazard`, `lower`, `upper`, `survival`,
#'   `survival_lower` and `survival_upper`.
#' @examples
#' model <- hazard_regression(survival::Surv(time, status) ~ age + sex, survival::lung)
#' predict(model, data.frame(age = 60, sex = 1:2), times = 365, type = "survival")
#' plot(standardize_hazard(model, "sex"), curve = "survival")
#' @export
predict.hazard_regression <- function(object, newdata = NULL, times = NULL, type = "hazard",
                                      level = object$conf.int, per = 1, ..., given = NULL,
                                      p = NULL, average = FALSE, conf.int = !is.null(newdata)) {
  refuse_dots(..., valid = "newdata, times, type, level, per, given, p, average and conf.int")
  state <- state_of(object)
  check_flag(conf.int, "conf.int")
  curves <- c("hazard", "cumhaz", "survival")
  if (is.null(type) || identical(type, curves)) type <- "hazard"
  completed <- stats::na.omit(curves[pmatch(type[1], curves)]) # these three may be cut short
  type <- c(completed, type)[1]
  if (!type %in% curves || !is.null(c(given, p)) || !isFALSE(average)) {
    refuse_for_numbers(band = FALSE, per)
    question <- question_of(object, type, times, p, given, level)
    return(numbers_of_rows(object, newdata, question, average))
  }
  padded <- is.null(newdata) && inherits(object$na.action, "exclude")
  if (is.null(newdata)) newdata <- object$design$data
  options <- list(
    state = state, times = as_time(times, "times", object$time_unit), type = type,
    limits = conf.int, drawn = is.null(times), alpha = as_alpha(level, "level"), per = per
  )
  table <- python("predict_rows", c(encode_new(object$design, newdata), options))
  if (is.data.frame(newdata)) table$row <- attr(newdata, "row.names")[table$row]
  if (padded) table <- with_excluded(table, nrow(newdata), object$na.action)
  as_net(as_curves(table, object$time_unit, per), object)
}

#' @rdname predict.hazard_regression
#' @export
predict.cause_regressions <- function(object, newdata = NULL, times = NULL, type = "incidence",
                                      level = object[[1]]$conf.int, ..., given = NULL, p = NULL,
                                      average = FALSE) {
  refuse_dots(..., valid = "newdata, times, type, level, given, p and average")
  numbers_of_rows(object, newdata, question_of(object[[1]], type, times, p, given, level), average)
}

# Pads a table that has the same times for each of `count` rows of data, with missing values for
# the rows that na.exclude() left out.
with_excluded <- function(table, count, omitted) {
  n_times <- nrow(table) / count
  rows <- unname(stats::naresid(omitted, seq_len(count))) # NA for each that was left out
  padded <- table[rep((rows - 1) * n_times, each = n_times) + seq_len(n_times), ]
  time_column <- intersect(names(table), c("time", "at"))
  padded[[time_column]] <- table[[time_column]][seq_len(n_times)]
  omitted_names <- as.vector(names(omitted), typeof(table$row))
  padded$row[is.na(padded$row)] <- rep(omitted_names, each = n_times)
  rownames(padded) <- NULL
  padded
}

#' @rdname predict.hazard_regression
#' @export
standardize_hazard <- function(model, covariate, values = NULL, times = NULL,
                               level = model$conf.int, per = 1) {
  state <- state_of(model)
  arms <- arms_of(model$design, covariate, values)
  table <- python("standardize", list(
    state = state, designs = arms$designs, times = as_time(times, "times", model$time_unit),
    per = per, alpha = as_alpha(level, "level"),
    labels = as.list(as_utf8(as.character(model$design$strata)))
  ))
  table$value <- arms$values[table$value]
  structure(as_net(as_curves(table, model$time_unit, per), model), title = covariate)
}

# Gives the covariate's `values`, and as `designs` the encoded data if every row had each of them.
arms_of <- function(design, covariate, values) {
  data <- data_with(design, covariate)
  if (length(values) == 0) values <- usual_values(data[[covariate]])
  designs <- lapply(seq_along(values), function(i) {
    data[[covariate]] <- rep(values[i], nrow(data))
    encode_new(design, data)
  })
  list(values = values, designs = designs)
}

# Gives the data that was fitted, after checking that the covariate is one of its columns.
data_with <- function(design, covariate) {
  data <- design$data
  if (any(vapply(data, is.data.frame, TRUE))) fail("first fit with data =, and bare column names")
  if (!is.character(covariate) || length(covariate) != 1 || !covariate %in% names(data)) {
    fail("covariate must be one of ", quoted(names(data)))
  }
  data
}

# A number with more distinct values than this is continuous, and is not shown at each of them.
most_listed_values <- 6

# Gives the distinct values of `x`, or its quartiles if it is continuous.
usual_values <- function(x) {
  x <- as_native(x)
  values <- sort(unique(x))
  if (!is.numeric(x) || length(values) <= most_listed_values) {
    return(values)
  }
  unique(stats::quantile(x, 1:3 / 4, names = FALSE, type = 1, na.rm = TRUE))
}
