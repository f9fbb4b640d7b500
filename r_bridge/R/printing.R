# What a fit and its summary print. None of it needs Python.

# Gives the lines that show the fit's call, if it has one.
call_lines <- function(fit) {
  if (!is.null(fit$call)) c(paste("Call:", paste(deparse(fit$call, 70), collapse = "\n  ")), "")
}

# Gives the lines with the call, and what a reader could not tell from it about the rows and curve.
heading <- function(fit) {
  deaths <- curves_of(fit)[[1]]$state$fit$model$mortality
  kind <- if (is.null(deaths$followed)) "one excess hazard for all" else "the net hazard"
  c(
    call_lines(fit),
    if (!is.null(fit$state)) paste("Event:", fit$state),
    if (!is.null(deaths)) paste("Beside the population's rates:", kind),
    if (!is.null(fit$na.action)) stats::naprint(fit$na.action)
  )
}

# Gives the lines that name the estimator and the kind of its limits.
method_lines <- function(fit) {
  facts <- curves_of(fit)[[1]]$facts
  c(
    paste0(facts$estimator, " estimator, ", facts$kernel, " kernel, ", facts$rule, " bandwidth"),
    paste("Intervals:", facts$interval),
    ""
  )
}

# Says in words how the times were read: once, if it is the same for every curve.
readings_of <- function(fit) {
  text <- vapply(curves_of(fit), function(curve) c(curve$facts$reading, "")[1], "")
  if (length(unique(text)) > 1) text <- ifelse(nzchar(text), paste0(fit$strata, ": ", text), "")
  text <- unique(text[nzchar(text)])
  if (length(text) > 0) c("", strwrap(text)) else character()
}

#' @export
print.summary.kernel_hazard <- function(x, digits = 3, ...) {
  writeLines(as.character(attr(x, "heading")))
  print.data.frame(x, digits = digits, row.names = FALSE, ...)
  writeLines(as.character(attr(x, "reading")))
  invisible(x)
}

#' @rdname predict.kernel_hazard
#' @export
print.kernel_hazard <- function(x, digits = 7, ...) {
  writeLines(as.character(heading(x)))
  shown <- c("subjects", "clusters", "events", "times")
  facts <- by_stratum(x, function(curve) curve$facts[intersect(shown, names(curve$facts))])
  if (anyNA(facts$subjects)) facts$subjects <- NULL # a life table
  names(facts)[names(facts) == "subjects"] <- "records" # as in survfit: one subject may have many
  print(facts, digits = digits, row.names = FALSE)
  invisible(x)
}
