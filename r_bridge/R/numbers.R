#' Survival, restricted means, medians and their contrasts
#'
#' `predict()` gives the numbers that a report ends with, by its `type`. `hazard_contrast()`
#' compares them between the strata of a fit. For a regression it compares what the data's subjects
#' would have if all of them had each value of one covariate. What follow-up cannot show is `NaN`,
#' with a warning that says what can be asked.
#'
#' | `type` | At each of the `times` |
#' | --- | --- |
#' | `"hazard"`, `"cumulative_hazard"`, `"survival"` | that curve |
#' | `"restricted_mean"` | the expected time free of the event, up to then |
#' | `"average_hazard"` | the chance of the event by then, over the restricted mean |
#' | `"incidence"` | the chance of each cause by then |
#' | `"quantile"` | the time by which a share `p` have had the event, or `Inf` if not reached |
#'
#' With competing causes, name all of them in the fit's `cause`. Survival, restricted means and
#' quantiles are then those of being free of them all.
#'
#' With a `ratetable` the numbers are net, as if the disease were the only cause of death, and the
#' steps are Pohar Perme's. But `"incidence"` gives the crude chances of death from the `"disease"`
#' and from `"other"` causes.
#'
#' @param fit The result of [kernel_hazard()], [life_table_hazard()] or [hazard_regression()].
#' @param type The number that is wanted, from the table below.
#' @param times Times, counted from time 0. By default those of the fit.
#' @param p For quantiles, the shares that have had the event. By default the quartiles.
#' @param scale `"difference"` or `"ratio"`.
#' @param group,reference Strata, as in [hazard_ratio()]. By default each is compared with the
#'   first.
#' @param given A time. The result is then for those who are still free of the event at that time,
#'   and the restricted mean counts from it.
#' @param smooth `FALSE` reads the step estimate instead, as [survival::survfit()] does.
#' @param covariate The name of a variable of the model.
#' @param values The values to give it, with the reference first. By default its levels, or its
#'   quartiles if it has more than six values.
#' @param level The confidence level. By default that of the fit.
#' @param ... Not used.
#' @return A data frame with the columns `cause`, `group` and `row` where they apply, and then `at`,
#'   `estimate`, `lower` and `upper`. A contrast adds `p_value`. It has `plot()`, `autoplot()` and
#'   `tidy()` methods.
#' @references Brookmeyer, R. and Crowley, J. (1982). A confidence interval for the median survival
#'   time. Biometrics 38, 29-41.
#'
#'   Uno, H. and Horiguchi, M. (2023). Ratio and difference of average hazard with survival weight:
#'   new measures to quantify survival benefit of new therapy. Statistics in Medicine 42, 936-952.
#' @examples
#' library(survival)
#' fit <- kernel_hazard(Surv(time, status) ~ sex, lung)
#' predict(fit, type = "quantile", p = 0.5)
#' hazard_contrast(fit, "restricted_mean", times = 730)
#' plot(hazard_contrast(fit, "survival"))
#'
#' model <- hazard_regression(Surv(time, status) ~ sex + age, lung)
#' tidy(hazard_contrast(model, "survival", times = 365, covariate = "sex"))
#' @export
hazard_contrast <- function(fit, ...) UseMethod("hazard_contrast")

#' @rdname hazard_contrast
#' @export
hazard_contrast.default <- function(fit, type, times = NULL, scale = "difference", group = NULL,
                                    reference = NULL, given = NULL, smooth = TRUE, p = NULL,
                                    level = fit$conf.int, ...) {
  refuse_dots(..., valid = "type, times, scale, group, reference, given, smooth, p and level")
  samples <- samples_of(fit)
  strata <- unlist(lapply(samples, `[[`, "name"))
  chosen <- choose_strata(strata, group, reference)
  places <- c(chosen$reference, chosen$group)
  if (length(chosen$reference) > 1 || length(places) < 2) fail_on_strata(strata)
  if (anyNA(places) || anyDuplicated(places)) fail_on_strata(strata)
  question <- c(question_of(fit, type, times, p, given, level), scale = as.character(scale)[1])
  numbers_of_samples(fit, samples[places], question, smooth)
}

#' @rdname hazard_contrast
#' @export
hazard_contrast.hazard_regression <- function(fit, type, times = NULL, covariate = NULL,
                                              values = NULL, scale = "difference", given = NULL,
                                              p = NULL, level = NULL, ...) {
  refuse_dots(..., valid = "type, times, covariate, values, scale, given, p and level")
  model <- models_in(fit)[[1]]
  arms <- arms_of(model$design, covariate, values)
  if (length(arms$values) < 2 || anyDuplicated(arms$values)) {
    fail("values must be two or more different ones, with the reference first")
  }
  question <- question_of(model, type, times, p, given, c(level, model$conf.int)[1])
  question$scale <- as.character(scale)[1]
  question$names <- as.list(as_utf8(paste0(covariate, "=", as_labels(arms$values))))
  if (has_background(model)) { # Python checks that the population's rates do not go by it
    ranks <- as.numeric(factor(as_native(model$design$data[[covariate]])))
    question$changed <- stats::setNames(list(ranks), as_utf8(covariate))
  }
  table <- numbers_of_models(fit, arms$designs, question, average = TRUE)
  table$group <- arms$values[table$group]
  attr(table, "drawn")$title <- if (is.null(table$cause)) covariate
  table
}

#' @rdname hazard_contrast
#' @export
hazard_contrast.cause_regressions <- hazard_contrast.hazard_regression

# Gives what is asked for in Python's names. `at` holds the times, or the shares of a quantile.
question_of <- function(fit, type, times, p, given, level) {
  if (identical(type, "cumhaz")) type <- "cumulative_hazard"
  if (!is.null(p) && (!identical(type, "quantile") || !is.null(times))) {
    fail("p is for type = 'quantile', in place of times")
  }
  list(
    quantity = type, at = if (is.null(p)) as_time(times, "times", fit$time_unit) else p,
    given = as_time(given, "given", fit$time_unit), alpha = as_alpha(level, "level")
  )
}

check_flag <- function(x, name) {
  if (!isTRUE(x) && !isFALSE(x)) fail(name, " must be TRUE or FALSE")
}

# Stops if options that only the hazard takes were given for another type of number.
refuse_for_numbers <- function(band, per) {
  if (!isFALSE(band) || check_per(per) != 1) fail("band and per are only for the plain hazard")
}

# Gives a list for each sample, with its name and the states of its curves. A sample is one group,
# which has one curve, or with competing causes one for each of them.
samples_of <- function(fit) {
  curves <- curves_of(fit)
  competing <- !is.null(fit$competing)
  sample_numbers <- if (competing) unlist(lapply(curves, `[[`, "sample")) else seq_along(curves)
  samples <- lapply(unique(sample_numbers), function(k) {
    members <- unname(curves[sample_numbers == k])
    list(
      name = if (competing) name_in(fit, members[[1]], "group") else fit$strata[k],
      states = lapply(members, `[[`, "state"),
      rows = fit$competing[[k]],
      causes = if (competing) lapply(members, `[[`, "cause"),
      cause_names = unlist(lapply(members, name_in, fit = fit, what = "cause"))
    )
  })
  if (length(unique(lapply(samples, `[[`, "causes"))) > 1) {
    fail("the strata that were kept do not all have the same causes")
  }
  samples
}

# Gives the name of a curve's "group" or "cause", or NULL. A fit that release 0.2 saved has only
# their numbers.
name_in <- function(fit, curve, what) {
  if (!is.null(curve$names) || is.null(fit$competing)) {
    return(curve$names[[what]])
  }
  if (what == "cause") {
    return(as.character(curve$cause))
  }
  if (length(fit$competing) > 1) as.character(curve$sample)
}

# Answers the question for each sample, or compares them with the first if it has a `scale`.
numbers_of_samples <- function(fit, samples, question, smooth) {
  causes <- samples[[1]]$cause_names
  options <- list(samples = samples, by_cause = !is.null(causes), smooth = smooth)
  table <- as_numbers(python("estimate", c(options, question)), causes, question, fit$time_unit)
  groups <- unlist(lapply(samples, `[[`, "name"))
  if (!is.null(table$group)) table$group <- droplevels(factor(groups, groups)[table$group])
  table
}

# Gives a list of the model of each cause, even if there is only one.
models_in <- function(fit) if (inherits(fit, "cause_regressions")) unclass(fit) else list(fit)

# Answers the question under a regression. Each of the `designs` is a result of encode_new().
numbers_of_models <- function(fit, designs, question, average) {
  models <- models_in(fit)
  options <- list(
    states = unname(lapply(models, state_of)), designs = designs, average = average,
    all_causes = isTRUE(attr(fit, "all_causes"))
  )
  reply <- python("estimate_rows", c(options, question))
  as_numbers(reply, names(models), question, models[[1]]$time_unit)
}

# Answers the question for each row of `newdata`, or for the fitted rows or their average.
numbers_of_rows <- function(fit, newdata, question, average) {
  model <- models_in(fit)[[1]]
  check_flag(average, "average")
  if (average && !is.null(newdata)) fail("average is over the data that was fitted, not newdata")
  padded <- !average && is.null(newdata) && inherits(model$na.action, "exclude")
  question$background <- matched_rows(model, newdata, question)
  if (is.null(newdata)) newdata <- model$design$data
  table <- numbers_of_models(fit, list(encode_new(model$design, newdata)), question, average)
  if (!average && is.data.frame(newdata)) table$row <- attr(newdata, "row.names")[table$row]
  if (padded) padded_by_cause(table, nrow(newdata), model) else table
}

# Applies with_excluded() to each cause's part of the table.
padded_by_cause <- function(table, count, model) {
  parts <- if (is.null(table$cause)) list(table) else split(table, table$cause)
  parts <- lapply(unname(parts), function(part) {
    longer <- with_excluded(part, count, model$na.action)
    longer$cause <- part$cause[1]
    longer
  })
  structure(do.call(rbind, parts), drawn = attr(table, "drawn"), time_unit = model$time_unit)
}

# Turns Python's reply into a table of curves, whose attribute `drawn` says how to plot it.
as_numbers <- function(reply, causes, question, time_unit) {
  table <- reply$table
  if (!is.null(reply$causes)) causes <- unlist(reply$causes)
  if (!is.null(table$cause)) table$cause <- factor(causes, causes)[table$cause]
  drawn <- c(reply[c("label", "steps")], list(quantity = question$quantity, scale = question$scale))
  structure(as_curves(table, time_unit), drawn = drawn)
}
