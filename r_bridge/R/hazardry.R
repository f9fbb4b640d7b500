#' hazardry: smooth hazard rates
#'
#' Shows how risk changes over time. Set it up once with [install_hazardry()]. Then start with
#' [kernel_hazard()] for a sample or for groups, [hazard_regression()] to adjust for covariates, or
#' [life_table_hazard()] for a table of events and person-time.
#'
#' @keywords internal
"_PACKAGE"
