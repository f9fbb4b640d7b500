#' Counts and parts of a fit
#'
#' `fit[i]` keeps some of the strata, as it does for [survival::survfit()]. `glance()` describes the
#' whole fit in one row, and `nobs()` counts its records.
#'
#' @param x,object The result of [kernel_hazard()].
#' @param i Strata: by name, by position, or as a logical vector.
#' @param drop Whether a single stratum loses its name. A cause keeps it.
#' @param ... Not used.
#' @return `fit[i]` gives a `kernel_hazard`, `glance()` a data frame, and `nobs()` a number, which
#'   is `NA` for a life table.
#' @examples
#' fit <- kernel_hazard(survival::Surv(time, status) ~ sex, data = survival::lung)
#' fit["sex=2"]
#' glance(fit)
#' @export
glance.kernel_hazard <- function(x, ...) {
  facts <- lapply(curves_of(x), `[[`, "facts")
  data.frame(
    curves = length(facts), events = sum(vapply(facts, `[[`, numeric(1), "events")),
    facts[[1]][c("estimator", "kernel", "rule", "times")], conf.level = x$conf.int,
    nobs = stats::nobs(x)
  )
}

#' @importFrom generics glance
#' @export
generics::glance

#' @rdname glance.kernel_hazard
#' @export
`[.kernel_hazard` <- function(x, i, ..., drop = TRUE) {
  if (missing(i)) {
    return(x)
  }
  if (is.character(i) && all(i %in% setdiff(names(x), x$strata))) {
    return(unclass(x)[i])
  }
  refuse_dots(..., valid = "the strata and drop")
  places <- places_of(x, i)
  x$curves <- x$curves[places]
  named <- length(places) > 1 || !drop || !is.null(x$competing)
  x["strata"] <- list(if (named) x$strata[places])
  x
}

#' @rdname glance.kernel_hazard
#' @export
nobs.kernel_hazard <- function(object, ...) {
  curves <- curves_of(object)
  samples <- unlist(lapply(curves, `[[`, "sample")) # competing causes share their rows
  if (!is.null(samples)) curves <- curves[!duplicated(samples)]
  records <- function(curve) { # with sampling weights, rows are counted and not their weights
    rows <- curve$state$fit$model$members
    if (isTRUE(rows$sampling)) length(rows$exits) else curve$facts$subjects
  }
  sum(vapply(curves, records, numeric(1)))
}

# Gives the positions of the strata that the index `i` chooses, and checks them.
places_of <- function(fit, i) {
  if (is.factor(i)) i <- as.character(i)
  places <- stats::setNames(seq_along(curves_of(fit)), fit$strata)[i]
  if (length(places) == 0 || anyNA(places) || anyDuplicated(places)) {
    fail("choose different strata among ", if (is.null(fit$strata)) "1" else quoted(fit$strata))
  }
  places
}
