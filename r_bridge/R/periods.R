#' The fitted hazard as a life table
#'
#' Gives a row for each period in which anyone is at risk, with its smoothed rate, limits and
#' probability.
#'
#' @param fit The result of [kernel_hazard()] or [life_table_hazard()].
#' @param bins A number of equal periods over the fit's times, or their edges. An edge that would
#'   split a recorded period moves to one of its ends. By default the periods are those of the
#'   records, or for exact times the intervals of [crude_rates()].
#' @param per Multiplies the hazard and its limits.
#' @param level The confidence level. By default that of the fit.
#' @return A data frame with `strata` (if any); the `start` and `end` of the period; its `events`
#'   and `exposure`; the events `expected` under the fitted curve; the curve's mean there, `hazard`,
#'   with limits `lower` and `upper`; and the `probability` of an event in the period for someone
#'   at risk at its start. That is `1 - exp(-hazard * length)`, which is right only if nothing else
#'   can end follow-up and the event happens once. With competing causes, use
#'   [cumulative_incidence()]. `hazard` is a mean over time, and not events over exposure.
#' @examples
#' fit <- kernel_hazard(survival::Surv(futime, death) ~ 1, data = survival::mgus2)
#' head(hazard_periods(fit))
#' hazard_periods(fit, bins = 12 * c(0, 1, 5, 10), per = 1200)
#' @export
hazard_periods <- function(fit, bins = NULL, per = 1, level = fit$conf.int) {
  check_fit(fit)
  options <- list(
    bins = as_time(bins, "bins", fit$time_unit), per = per, alpha = as_alpha(level, "level")
  )
  by_stratum(fit, function(curve) python("periods", c(list(state = curve$state), options)))
}
