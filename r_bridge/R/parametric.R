#' Which parametric model fits?
#'
#' Fits the standard parametric models to the same records as a smooth hazard, for each stratum by
#' itself. No starting values are needed, and the unit of time does not matter. AIC and BIC only
#' rank the models. A small p-value says that a flexible hazard fits better, so that the model does
#' not fit at all.
#'
#' The parameters are those of flexsurv. The limits of `predict()` take the model to be true, so
#' beyond follow-up go by the differences between the models that fit.
#'
#' @param fit The result of [kernel_hazard()] or [life_table_hazard()].
#' @param models Any of `"exponential"`, `"weibull"`, `"gompertz"`, `"lognormal"`, `"loglogistic"`,
#'   `"gamma"` and `"generalized_gamma"`. By default all seven. In a list they may be mixed with
#'   fits of [survival::survreg()] or of flexsurv that have no covariates. Those are judged as they
#'   are, and must be in the same unit of time. The list's names, if any, name the models.
#' @param x,object The result of `compare_parametric()`.
#' @param type Any type of [hazard_contrast()], or `"mean"`. That takes no `times`, and is `Inf` if
#'   survival falls too slowly, or never to 0.
#' @param times,p,given As in [hazard_contrast()]. The times may lie beyond follow-up.
#' @param level,conf.level The confidence level. By default that of the fit.
#' @param conf.int Whether `tidy()` gives limits.
#' @param until The last time to draw. What lies beyond follow-up is marked as extrapolation.
#' @param per Multiplies the rates: 1000 gives events per 1,000 units of person-time.
#' @param legend Where the legend goes, as in [graphics::legend()], or `FALSE`. By default it
#'   is in a corner, or beside the panels of strata.
#' @param ylim,xlab,ylab As in [graphics::plot()].
#' @param ... For `plot()`, passed to [graphics::plot()]. Otherwise not used.
#' @return An object of class `parametric_models`, which [saveRDS()] keeps whole. `summary()` gives
#'   a data frame with a row for each model: its `parameters` as text, `log_likelihood`, `aic`,
#'   `bic`, `p_value`, `converged` and `note`. `tidy()` has a row for each parameter, with its
#'   limits. `predict()` has the columns `model`, `at`, `estimate`, `lower`, `upper` and
#'   `extrapolated`. Each starts with `group` if there are strata.
#' @references Pena, E. A. (1998). Smooth goodness-of-fit tests for composite hypothesis in hazard
#'   based models. Annals of Statistics 26, 1935-1971.
#' @examples
#' library(survival)
#' fit <- kernel_hazard(Surv(rfstime / 365.25, status) ~ hormon, gbsg, time_unit = "years")
#' models <- compare_parametric(fit)
#' models
#' plot(models, until = 20)
#' predict(models, times = 20, type = "restricted_mean")
#'
#' own <- survreg(Surv(time, status) ~ 1, lung)
#' compare_parametric(kernel_hazard(Surv(time, status) ~ 1, lung), list(own, "gompertz"))
#' @export
compare_parametric <- function(fit, models = NULL) {
  curves <- curves_of(fit)
  typical_time <- stats::median(curves[[1]]$table$time)
  result <- python("parametric", list(
    states = unname(lapply(curves, `[[`, "state")),
    models = models_for_python(models, typical_time),
    names = as.list(as_utf8(as.character(fit$strata)))
  ))
  result[c("summary", "parameters")] <- lapply(result[c("summary", "parameters")], with_factor_keys)
  kept <- list(
    strata = fit$strata, conf.int = fit$conf.int, time_unit = fit$time_unit,
    label = hazard_label(fit, background = FALSE)
  )
  structure(c(result, kept), class = "parametric_models")
}

# Turns the columns of groups and models into factors, with levels in the order in which they come.
with_factor_keys <- function(table) {
  keys <- intersect(c("group", "model"), names(table))
  table[keys] <- lapply(table[keys], function(x) factor(x, unique(x)))
  table
}

# Gives each model as its name, or as a table if it was fitted elsewhere.
models_for_python <- function(models, typical_time) {
  if (is.null(models)) {
    return(NULL)
  }
  models <- if (is.object(models)) list(models) else as.list(models)
  sent <- lapply(models, function(x) {
    if (is.character(x) && length(x) == 1) x else tabulate_model(x, typical_time)
  })
  if (is.null(names(models))) {
    return(sent)
  }
  default_names <- vapply(sent, function(x) if (is.character(x)) x else x$name, "")
  names <- ifelse(nzchar(names(models)), names(models), default_names)
  if (anyDuplicated(names)) fail("the models must have different names")
  stats::setNames(sent, as_utf8(names))
}

# The step of a central difference, in standard errors. It trades truncation against rounding.
difference_step <- 1e-4

# Gives a model from elsewhere as a table over log times. The first column of `curves` is the log
# cumulative hazard, log H(t; theta). The others are its derivatives by each free parameter
# theta[k], in units of that one's standard error: se[k] * d log H / d theta[k].
tabulate_model <- function(model, typical_time) {
  law <- if (inherits(model, "survreg")) {
    law_of_survreg(model)
  } else if (inherits(model, "flexsurvreg")) {
    law_of_flexsurv(model)
  } else {
    fail("a model must be a name, or a fit of survreg() or flexsurv; got a ", class(model)[1])
  }
  # The times are dense around the typical one, and reach from exp(-45) to exp(82) times it.
  log_times <- log(typical_time) + sinh(seq(-4.5, 5.1, by = 0.004))
  log_cumulative <- function(free) suppressWarnings(log(law$cumulative(exp(log_times), free)))
  derivatives <- vapply(seq_along(law$free), function(k) {
    step <- replace(numeric(length(law$free)), k, difference_step * law$errors[k])
    (log_cumulative(law$free + step) - log_cumulative(law$free - step)) / (2 * difference_step)
  }, log_times)
  list(
    name = law$name, parameters = as.list(law$parameters), times = log_times,
    curves = cbind(log_cumulative(law$free), derivatives)
  )
}

refuse_covariates <- function(has_covariates) {
  if (has_covariates) {
    fail("a model with covariates or strata has no single hazard; fit it to one group, ~ 1")
  }
}

# Gives a fit of survreg() as a law: its `name`, its `parameters` as they are reported, the `free`
# ones on the scale of the fit with their standard `errors`, and its `cumulative` hazard,
#   H(t) = -log S((log t - intercept) / scale),
# where S is the survival function of the standard extreme value, logistic or normal distribution.
law_of_survreg <- function(model) {
  refuse_covariates(length(attr(model$terms, "variables")) > 2)
  known <- if (is.character(model$dist)) survival::survreg.distributions[[model$dist]]
  log_survival <- switch(c(known$dist, "")[1],
    extreme = function(w) -exp(w),
    logistic = function(w) stats::plogis(-w, log.p = TRUE),
    gaussian = function(w) stats::pnorm(-w, log.p = TRUE),
    fail("survreg's distribution must be one of positive times, such as 'weibull' or 'lognormal'")
  )
  used <- seq_len(nrow(model$var)) # without a scale that was fixed
  list(
    name = paste0("survreg's ", model$dist), errors = sqrt(diag(model$var)),
    free = c(model$coefficients, log(model$scale))[used],
    parameters = c(intercept = model$coefficients[[1]], scale = model$scale)[used],
    cumulative = function(t, free) {
      scale <- if (length(free) > 1) exp(free[[2]]) else model$scale
      -log_survival((log(t) - free[1]) / scale)
    }
  )
}

# Gives a fit of flexsurv as a law, in the form of law_of_survreg().
law_of_flexsurv <- function(model) {
  refuse_covariates(model$ncovs > 0)
  if (length(model$optpars) == 0) fail("a model of flexsurv must have a parameter that was fitted")
  transformed <- stats::setNames(model$res.t[, "est"], rownames(model$res.t))
  errors <- model$res.t[, "se"][model$optpars]
  list(
    name = paste0("flexsurv's ", sub("^weibull.quiet$", "weibull", model$dlist$name)),
    free = transformed[model$optpars], errors = ifelse(is.finite(errors), errors, 1),
    parameters = stats::setNames(model$res[, "est"], names(transformed))[model$optpars],
    cumulative = function(t, free) {
      transformed[model$optpars] <- free
      natural <- Map(function(x, inverse) inverse(x), transformed, model$dlist$inv.transforms)
      do.call(model$dfns$H, c(list(t), natural, model$aux))
    }
  )
}

#' @rdname compare_parametric
#' @export
summary.parametric_models <- function(object, ...) object$summary

#' @export
print.parametric_models <- function(x, ...) {
  hidden <- c("parameters", "converged", if (!any(nzchar(x$summary$note))) "note")
  table <- x$summary[setdiff(names(x$summary), hidden)]
  fits <- c("log_likelihood", "aic", "bic")
  table[fits] <- lapply(table[fits], sprintf, fmt = "%.1f")
  table$p_value <- format.pval(table$p_value, digits = 2, eps = 0.001)
  print(table, row.names = FALSE, ...)
  writeLines(c("", "The lowest AIC is best. A small p-value says that a model does not fit."))
  invisible(x)
}

#' @rdname compare_parametric
#' @export
tidy.parametric_models <- function(x, conf.int = TRUE, conf.level = x$conf.int, ...) {
  refuse_dots(..., valid = "conf.int and conf.level")
  check_flag(conf.int, "conf.int")
  table <- x$parameters
  if (!identical(conf.level, x$conf.int)) {
    options <- list(state = x$state, alpha = as_alpha(conf.level, "conf.level"))
    table <- with_factor_keys(python("parametric_parameters", options))
  }
  with_tidy_names(table, "estimate", conf.int)
}

#' @rdname compare_parametric
#' @export
predict.parametric_models <- function(object, times = NULL, type = "survival", given = NULL,
                                      p = NULL, level = object$conf.int, ...) {
  refuse_dots(..., valid = "times, type, given, p and level")
  check_format(object)
  question <- question_of(object, type, times, p, given, level)
  table <- with_factor_keys(python("parametric_numbers", c(list(state = object$state), question)))
  label <- sub("^(.)", "\\U\\1", chartr("_", " ", question$quantity), perl = TRUE)
  drawn <- list(label = label, quantity = question$quantity)
  structure(as_curves(table, object$time_unit), drawn = drawn)
}
