#' The regressions of several causes
#'
#' With several states as `cause`, [hazard_regression()] gives a list with a model for each. These
#' methods give a result for each cause.
#'
#' @param x,object,fit The result of [hazard_regression()] for several causes.
#' @param parm,level As in [stats::confint()].
#' @param ... Passed to the method of each model.
#' @return `coef()` gives a matrix with a column for each cause, and `confint()` one whose rows are
#'   named by cause and term. `summary()` and `vcov()` give lists. `tidy()`, `glance()` and
#'   `hazard_ratio()` give tables whose first column is the cause.
#' @examples
#' ends <- survival::mgus2
#' ends$time <- ifelse(ends$pstat == 1, ends$ptime, ends$futime)
#' ends$state <- factor(ifelse(ends$pstat == 1, 1, 2 * ends$death), 0:2, c("none", "pcm", "death"))
#' models <- hazard_regression(survival::Surv(time, state) ~ sex, ends, cause = c("pcm", "death"))
#' coef(models)
#' hazard_ratio(models, times = c(12, 120))
#' @export
summary.cause_regressions <- function(object, ...) {
  structure(lapply(object, summary, ...), class = "listof")
}

#' @export
print.cause_regressions <- function(x, ...) {
  for (model in x) {
    print(model, ...)
    writeLines("")
  }
  invisible(x)
}

#' @rdname summary.cause_regressions
#' @export
coef.cause_regressions <- function(object, ...) do.call(cbind, lapply(object, stats::coef))

#' @rdname summary.cause_regressions
#' @export
vcov.cause_regressions <- function(object, ...) lapply(object, stats::vcov)

#' @rdname summary.cause_regressions
#' @export
nobs.cause_regressions <- function(object, ...) stats::nobs(object[[1]])

#' @rdname summary.cause_regressions
#' @importFrom stats confint
#' @export
confint.cause_regressions <- function(object, parm, level = 0.95, ...) {
  if (missing(parm)) parm <- object[[1]]$design$terms
  parts <- lapply(names(object), function(cause) {
    limits <- stats::confint(object[[cause]], parm, level)
    rownames(limits) <- paste0(cause, ":", rownames(limits))
    limits
  })
  do.call(rbind, parts)
}

#' @rdname summary.cause_regressions
#' @export
tidy.cause_regressions <- function(x, ...) by_cause(x, tidy, ...)

#' @rdname summary.cause_regressions
#' @export
glance.cause_regressions <- function(x, ...) by_cause(x, glance, ...)

#' @rdname summary.cause_regressions
#' @export
hazard_ratio.cause_regressions <- function(fit, ...) { # nolint: object_name_linter. A method.
  table <- by_cause(fit, hazard_ratio, ...)
  table$cause <- factor(table$cause, names(fit))
  as_curves(table, fit[[1]]$time_unit)
}

#' @rdname summary.cause_regressions
#' @export
plot.cause_regressions <- function(x, ...) plot.hazard_regression(x, ...)

#' @rdname summary.cause_regressions
#' @exportS3Method ggplot2::autoplot
autoplot.cause_regressions <- function(object, ...) { # nolint: object_name_linter. A method.
  autoplot.hazard_regression(object, ...)
}

#' @rdname summary.cause_regressions
#' @export
formula.cause_regressions <- function(x, ...) eval(x[[1]]$formula, parent.frame())

#' @rdname summary.cause_regressions
#' @importFrom stats getCall
#' @export
getCall.cause_regressions <- function(x, ...) {
  call <- x[[1]]$call
  call$cause <- names(x)
  call
}

# Stacks the table of each cause's model, with the cause as the first column.
by_cause <- function(models, table_of, ...) {
  tables <- lapply(names(models), function(cause) {
    cbind(cause = cause, as.data.frame(table_of(models[[cause]], ...)))
  })
  do.call(rbind, tables)
}
