#' Compare hazards over time
#'
#' `hazard_ratio()` and `hazard_difference()` compare two strata's hazards, as a curve, and
#' `test_proportionality()` tests that their ratio is the same at all times. For default fits the
#' ratio is smoothed directly, so it is steadier than the ratio of the two curves. For a
#' regression, `hazard_ratio()` gives the ratio for one unit of each term.
#'
#' @param fit The result of [kernel_hazard()], with at least two strata, or of
#'   [hazard_regression()].
#' @param group,reference Strata, by name (`"sex=2"`, or just `"2"`) or by position. The reference
#'   defaults to the first, and with two strata `group` to the other one.
#' @param times Times. By default the range that the curves cover.
#' @param level The confidence level. By default that of the fit.
#' @param ... The arguments of the methods.
#' @inheritParams predict.kernel_hazard
#' @return A data frame with columns `time`, `ratio` or `difference`, `lower` and `upper`, and for a
#'   regression `covariate` before them. [plot.hazard_curves()] draws it. `test_proportionality()`
#'   gives an object of class `htest`.
#' @references Grambsch, P. M. and Therneau, T. M. (1994). Proportional hazards tests and
#'   diagnostics based on weighted residuals. Biometrika 81, 515-526.
#' @examples
#' fit <- kernel_hazard(survival::Surv(time, status) ~ sex, data = survival::lung)
#' plot(hazard_ratio(fit, band = TRUE))
#' hazard_difference(fit, times = c(100, 300), per = 1000)
#' test_proportionality(fit)
#' @export
hazard_ratio <- function(fit, ...) UseMethod("hazard_ratio")

#' @rdname hazard_ratio
#' @export
hazard_ratio.default <- function(fit, group = NULL, reference = NULL, times = NULL, band = FALSE,
                                 level = fit$conf.int, ...) {
  refuse_dots(..., valid = "group, reference, times, band and level")
  contrast(fit, group, reference, times, band, level, kind = "ratio")
}

#' @rdname hazard_ratio
#' @export
hazard_difference <- function(fit, group = NULL, reference = NULL, times = NULL, band = FALSE,
                              level = fit$conf.int, per = 1) {
  contrast(fit, group, reference, times, band, level, kind = "difference", per = per)
}

#' @rdname hazard_ratio
#' @export
test_proportionality <- function(fit, group = NULL, reference = NULL) {
  if (inherits(fit, "hazard_regression")) fail("a regression has these tests in its summary()")
  pair <- choose_pair(fit, group, reference)
  test <- python("contrast", c(pair_for_python(fit, pair), kind = "test"))
  result <- list(
    statistic = c("X-squared" = test$statistic), p.value = test$p_value, p_value = test$p_value,
    method = "Test of proportional hazards", data.name = paste(fit$strata[pair], collapse = " and ")
  )
  structure(result, class = "htest")
}

# Gives the ratio or the difference of two strata's hazards, as the `kind` in the dots says.
contrast <- function(fit, group, reference, times, band, level, ...) {
  pair <- choose_pair(fit, group, reference)
  options <- list(
    times = as_time(times, "times", fit$time_unit), band = isTRUE(band),
    alpha = as_alpha(level, "level"), ...
  )
  table <- python("contrast", c(pair_for_python(fit, pair), options))
  structure(
    table,
    class = c("hazard_contrast", "data.frame"),
    strata = fit$strata[pair], time_unit = fit$time_unit, per = list(...)$per
  )
}

# Gives a pair of curves as Python takes them. `alike` says that they may share the shape of their
# hazard, as groups may but different causes do not.
pair_for_python <- function(fit, pair) {
  curves <- fit$curves[pair]
  alike <- identical(curves[[1]]$cause, curves[[2]]$cause)
  list(states = lapply(curves, `[[`, "state"), alike = alike)
}

# Gives the positions of a group and its reference among the fit's strata, in that order.
choose_pair <- function(fit, group, reference) {
  check_fit(fit)
  chosen <- choose_strata(fit$strata, group, reference)
  pair <- c(chosen$group, chosen$reference)
  if (length(pair) != 2 || anyNA(pair) || pair[1] == pair[2]) fail_on_strata(fit$strata)
  pair
}

# Gives the positions of the `group` and the `reference`. By default the reference is the first
# stratum that is not in the group, and the group is all of the others.
choose_strata <- function(strata, group, reference) {
  group <- position_in(strata, group)
  reference <- position_in(strata, reference)
  if (length(reference) == 0) reference <- setdiff(seq_along(strata), group)[1]
  if (length(group) == 0) group <- setdiff(seq_along(strata), reference)
  list(group = group, reference = reference)
}

fail_on_strata <- function(strata) {
  listed <- if (is.null(strata)) "none" else quoted(strata)
  fail("name two different strata as group and reference; the fit has ", listed)
}

# Gives the positions of strata that are given by position, by name, or by the value in their name.
# It warns if a number would mean another stratum as a value.
position_in <- function(strata, x) {
  if (is.numeric(x)) {
    places <- match(x, seq_along(strata))
    by_value <- position_in(strata, as.character(x))
    for (k in which(places != by_value)) {
      caution(
        "a number is a position, so ", x[k], " is the stratum ", strata[places[k]], ". For ",
        strata[by_value[k]], ", give it as text: '", x[k], "'"
      )
    }
    return(places)
  }
  x <- as_utf8(as.character(x))
  ifelse(x %in% strata, match(x, strata), match(x, sub("^[^=]*=", "", strata)))
}
