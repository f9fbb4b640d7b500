#' Summaries and plots of a regression
#'
#' A term's coefficient is its log hazard ratio, averaged over time. `p.varying` tests that the
#' effect is constant in time, and for an effect that may bend, `p.nonlinear` that it is a line.
#' `plot()` and `autoplot()` draw [hazard_ratio()].
#'
#' @param x,object The result of [hazard_regression()].
#' @param conf.int For `summary()` the confidence level, and for `tidy()` whether to give limits.
#' @param conf.level The confidence level. By default that of the fit.
#' @param exponentiate Whether to give hazard ratios in place of their logarithms.
#' @param digits Significant digits to print.
#' @param band,terms As in [hazard_ratio()].
#' @param ... For the plots, as in [plot.hazard_curves()]. Otherwise not used.
#' @return `summary()` gives a list whose `coefficients` and `conf.int` are matrices, as for
#'   [survival::coxph()]. `tidy()` gives a data frame with a row for each term, and `glance()` one
#'   with a single row. `nobs()` counts rows.
#' @examples
#' model <- hazard_regression(survival::Surv(time, status) ~ karno + age, survival::veteran)
#' coef(model)
#' tidy(model, exponentiate = TRUE, conf.int = TRUE)
#' plot(model, band = TRUE)
#' @export
summary.hazard_regression <- function(object, conf.int = object$conf.int, ...) {
  refuse_dots(..., valid = "object and conf.int")
  beta <- stats::coef(object)
  coefficients <- cbind(beta, exp(beta), sqrt(diag(object$var)), as.matrix(object$tests))
  names <- c("coef", "exp(coef)", "se(coef)", "z", "Pr(>|z|)", "p.varying", "p.nonlinear")
  colnames(coefficients) <- names[seq_len(ncol(coefficients))]
  limits <- exp(cbind(beta, stats::confint(object, level = 1 - as_alpha(conf.int, "conf.int"))))
  colnames(limits) <- c("exp(coef)", paste0(c("lower ", "upper "), sub("^0", "", conf.int)))
  structure(
    list(heading = model_heading(object), coefficients = coefficients, conf.int = limits),
    class = "summary.hazard_regression"
  )
}

# Gives the lines that are printed above a model's coefficients.
model_heading <- function(model) {
  c(
    call_lines(model), unlist(model$description),
    if (!is.null(model$event)) paste("Event:", model$event),
    if (!is.null(model$na.action)) stats::naprint(model$na.action),
    ""
  )
}

#' @export
print.summary.hazard_regression <- function(x, digits = 3, ...) {
  writeLines(x$heading)
  table <- as.data.frame(x$coefficients)
  p_values <- setdiff(names(table), c("coef", "exp(coef)", "se(coef)", "z"))
  table[p_values] <- lapply(table[p_values], format.pval, digits = 2)
  # A ratio that is close to 1 gets the digits that tell it from 1, and its limits from each other.
  sizes <- pmax(table[["se(coef)"]], abs(table$coef) / 10, 1e-12, na.rm = TRUE)
  needed <- pmax(ceiling(-log10(sizes)) + 1, digits)
  in_digits <- function(ratios) sprintf("%#.*g", as.integer(needed), ratios)
  table[["exp(coef)"]] <- in_digits(table[["exp(coef)"]])
  print(table, digits = digits)
  if (!is.null(x$conf.int)) {
    writeLines("")
    print(replace(x$conf.int, TRUE, in_digits(x$conf.int)), quote = FALSE, right = TRUE)
  }
  writeLines(c(
    "", "exp(coef) is the hazard ratio, averaged over time.",
    "A small p.varying says that it changes; hazard_ratio() shows how.",
    if (!is.null(table$p.nonlinear)) {
      c(
        "A small p.nonlinear says that the effect bends, so that exp(coef) is only its",
        "mean slope; hazard_effect() shows the bend."
      )
    }
  ))
  invisible(x)
}

#' @rdname summary.hazard_regression
#' @export
print.hazard_regression <- function(x, digits = 3, ...) {
  short <- summary(x)
  short$conf.int <- NULL
  print(short, digits = digits)
  invisible(x)
}

#' @rdname summary.hazard_regression
#' @importFrom stats coef vcov nobs
#' @export
coef.hazard_regression <- function(object, ...) {
  state_of(object) # for its checks
  object$coefficients
}

#' @rdname summary.hazard_regression
#' @export
vcov.hazard_regression <- function(object, ...) object$var

#' @rdname summary.hazard_regression
#' @importFrom stats formula
#' @export
formula.hazard_regression <- function(x, ...) eval(x$formula, parent.frame())

#' @rdname summary.hazard_regression
#' @export
nobs.hazard_regression <- function(object, ...) object$n

#' @rdname summary.hazard_regression
#' @export
tidy.hazard_regression <- function(x, exponentiate = FALSE, conf.int = FALSE,
                                   conf.level = x$conf.int, ...) {
  scale <- if (exponentiate) exp else identity
  table <- data.frame(
    term = x$design$terms, estimate = scale(unname(stats::coef(x))),
    std.error = unname(sqrt(diag(x$var))), statistic = x$tests[[1]], p.value = x$tests[[2]],
    p.varying = x$tests[[3]]
  )
  if (length(x$tests) > 3) table$p.nonlinear <- x$tests[[4]]
  if (conf.int) table[c("conf.low", "conf.high")] <- scale(stats::confint(x, level = conf.level))
  table
}

#' @rdname summary.hazard_regression
#' @export
glance.hazard_regression <- function(x, ...) {
  data.frame(n = x$n, nevent = x$nevent, terms = length(x$design$terms), nobs = x$n)
}

#' @rdname summary.hazard_regression
#' @export
plot.hazard_regression <- function(x, band = FALSE, terms = NULL, ...) {
  plot(hazard_ratio(x, band = band, terms = terms), ...)
  invisible(x)
}

#' @rdname summary.hazard_regression
#' @exportS3Method ggplot2::autoplot
autoplot.hazard_regression <- function(object, # nolint: object_name_linter. A method of ggplot2.
                                       band = FALSE, terms = NULL, ...) {
  autoplot.hazard_curves(hazard_ratio(object, band = band, terms = terms), ...)
}
