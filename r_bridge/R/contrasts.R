#' Compare two hazards over time
#'
#' The ratio or the difference of two strata's hazards, as a curve. If no horizontal line fits
#' inside the ratio's simultaneous band, the hazards are not proportional.
#'
#' @param fit The result of [kernel_hazard()], with at least two strata.
#' @param group,reference Strata, by name (such as `"sex=2"`) or position. The reference defaults
#'   to the first, and with two strata `group` to the other one.
#' @param times Times. By default the range that both curves cover.
#' @param level The confidence level. By default that of the fit.
#' @inheritParams predict.kernel_hazard
#' @return A data frame with columns `time`, `ratio` or `difference`, `lower` and `upper`, which
#'   has a `plot()` method.
#' @examples
#' fit <- kernel_hazard(survival::Surv(time, status) ~ sex, data = survival::lung)
#' plot(hazard_ratio(fit, band = TRUE))
#' hazard_difference(fit, times = c(100, 300), per = 1000)
#' @export
hazard_ratio <- function(fit, group = NULL, reference = NULL, times = NULL, band = FALSE,
                         level = fit$conf.int) {
  contrast(fit, group, reference, times, band, level, kind = "ratio")
}

#' @rdname hazard_ratio
#' @export
hazard_difference <- function(fit, group = NULL, reference = NULL, times = NULL, band = FALSE,
                              level = fit$conf.int, per = 1) {
  contrast(fit, group, reference, times, band, level, kind = "difference", per = per)
}

contrast <- function(fit, group, reference, times, band, level, ...) {
  curves <- curves_of(fit)
  pair <- choose_pair(fit$strata, group, reference)
  table <- python("contrast", list(
    states = lapply(curves[pair], `[[`, "state"), times = as_time(times, "times", fit$time_unit),
    band = isTRUE(band), alpha = as_alpha(level, "level"), ...
  ))
  structure(
    table,
    class = c("hazard_contrast", "data.frame"),
    strata = fit$strata[pair], time_unit = fit$time_unit, per = list(...)$per
  )
}

choose_pair <- function(strata, group, reference) {
  position <- function(x) {
    if (is.numeric(x)) match(x, seq_along(strata)) else match(as_utf8(as.character(x)), strata)
  }
  group <- position(group)
  reference <- position(reference)
  if (length(reference) == 0) reference <- setdiff(seq_along(strata), group)[1]
  if (length(group) == 0) group <- setdiff(seq_along(strata), reference)
  pair <- c(group, reference)
  if (length(pair) != 2 || anyNA(pair) || pair[1] == pair[2]) {
    listed <- if (is.null(strata)) "none" else paste0("'", strata, "'", collapse = ", ")
    fail("name two different strata as group and reference; the fit has ", listed)
  }
  pair
}
