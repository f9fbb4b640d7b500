#' The numbers and plots of a model of states
#'
#' | `type` | At each of the `times` |
#' | --- | --- |
#' | `"occupancy"` | the chance of being in each state |
#' | `"time_in_state"` | the mean time spent in each, up to then |
#' | `"entries"` | the mean number of entries to each |
#' | `"survival"`, `"hazard"` | those of reaching any state that cannot be left |
#'
#' `plot()` draws each transition's hazard against the time on its own clock, or the occupancy in
#' layers. The result of `predict()` can be plotted too.
#'
#' @param object,fit,x The result of [hazard_states()] or [hazard_panel()].
#' @param newdata Rows of covariates. By default the result is the mean over those who are under
#'   observation at the start.
#' @param times Times, counted from time 0. By default they are taken from the data.
#' @param type The number that is wanted, from the table below. For a plot it is `"hazard"` or
#'   `"occupancy"`.
#' @param level The confidence level of the limits.
#' @param given A later time to start from.
#' @param state The state that those who are asked about are in at the start.
#' @param since When they entered it. By default they have been in it for as long as the model says
#'   that such subjects have.
#' @param smooth If `FALSE`, the result is Aalen and Johansen's step estimate. With a `state`, that
#'   uses only the subjects who were in it at the start.
#' @param covariate The name of the covariate to compare. Leave it out to compare groups.
#' @param values The groups, or the values of the covariate. The first is the reference.
#' @param scale `"difference"` or `"ratio"`.
#' @param group The group whose occupancy is drawn.
#' @param from,to The states at the two ends of a transition.
#' @param col,xlab,ylab,legend The colours, the labels of the axes, and the place of the legend.
#' @param ... For the occupancy's plot, `times`, `given`, `state`, `since` and `smooth`. For the
#'   hazards' plot, the options of [plot.hazard_curves()].
#' @return A data frame with the columns state, group and row where they apply, and then at,
#'   estimate, lower and upper. A contrast has p_value too.
#' @examples
#' library(survival)
#' fit <- hazard_states(Surv(tstart, tstop, status) ~ treat, cgd, id = id)
#' predict(fit, data.frame(treat = "placebo"), times = 300, type = "entries")
#' hazard_contrast(fit, "entries", 300, covariate = "treat")
#' @export
predict.hazard_states <- function(object, newdata = NULL, times = NULL, type = "occupancy",
                                  level = object$conf.int, ..., given = NULL, state = NULL,
                                  since = NULL, smooth = TRUE, group = NULL) {
  refuse_dots(..., valid = "newdata, times, type, level, given, state, since, smooth and group")
  question <- state_question(object, type, times, given, state, since, smooth, level)
  if (!is.null(group)) question$group <- group_names(object, group)[[1]]
  question$new <- !is.null(newdata)
  if (question$new || (!is.null(object$design) && !isFALSE(smooth))) {
    question$designs <- list(encode_for(object, or_default(newdata, object$design$data)))
  }
  table <- state_numbers(object, question)
  if (is.data.frame(newdata)) table$row <- attr(newdata, "row.names")[table$row]
  table
}

#' @rdname predict.hazard_states
#' @export
hazard_contrast.hazard_states <- function(fit, # nolint: object_name_linter. A method.
                                          type, times = NULL, covariate = NULL, values = NULL,
                                          scale = "difference", given = NULL, state = NULL,
                                          since = NULL, smooth = TRUE, level = fit$conf.int, ...) {
  refuse_dots(..., valid = "type, times, covariate, values, scale, given, state, since and level")
  question <- state_question(fit, type, times, given, state, since, smooth, level)
  question$scale <- as.character(scale)[1]
  if (is.null(fit$design)) {
    if (is.null(fit$groups)) fail("a contrast needs groups or covariates")
    question$keys <- group_names(fit, or_default(values, fit$groups))
    return(state_numbers(fit, question))
  }
  arms <- arms_of(fit$design, covariate, values)
  question$designs <- arms$designs
  question$keys <- as.list(as_utf8(paste0(covariate, "=", as_labels(arms$values))))
  table <- state_numbers(fit, question)
  table$group <- arms$values[match(table$group, question$keys)]
  table
}

#' @rdname predict.hazard_states
#' @export
plot.hazard_states <- function(x, type = "hazard", newdata = NULL, group = NULL, col = NULL,
                               xlab = time_label(x$time_unit), ylab = NULL, legend = NULL, ...) {
  if (identical(type, "hazard")) {
    design <- if (!is.null(newdata)) encode_for(x, newdata)
    table <- python("state_hazards", list(saved = saved_of(x), design = design))
    drawn <- list(label = rate_label("Hazard", 1, x$time_unit))
    table <- structure(as_curves(table, x$time_unit), drawn = drawn)
    return(plot(table, col = col, xlab = xlab, ylab = ylab, legend = legend, ...))
  }
  if (!identical(type, "occupancy")) fail("type must be 'hazard' or 'occupancy'")
  if (is.null(group) != is.null(x$groups)) fail("name one group, if the fit has any")
  if (NROW(newdata) > 1) fail("the layers are those of one subject, so give one row")
  table <- predict(x, newdata, group = group, ...)
  layers <- split(table[order(table$at), c("at", "estimate")], table$state[order(table$at)])
  col <- rep_len(or_default(col, default_colours(length(layers))), length(layers))
  ylab <- or_default(ylab, "Share in each state")
  graphics::plot(range(table$at), 0:1, type = "n", xaxs = "i", yaxs = "i", xlab = xlab, ylab = ylab)
  draw_layers(layers, col, isTRUE(attr(table, "drawn")$steps))
  if (!isFALSE(legend)) {
    place <- or_default(legend, "bottomleft")
    graphics::legend(place, legend = rev(names(layers)), fill = rev(col), bg = "white")
  }
  invisible(table)
}

#' @rdname predict.hazard_states
#' @export
`[.hazard_states` <- function(x, from, to) {
  if (missing(to)) {
    return(unclass(x)[from])
  }
  pairs <- unique(x$transitions[c("from", "to")])
  place <- which(pairs$from == as_utf8(as.character(from)) & pairs$to == as_utf8(as.character(to)))
  if (length(place) != 1) fail("the transitions are ", quoted(paste(pairs$from, "->", pairs$to)))
  reply <- python("state_transition", list(saved = saved_of(x), place = place))
  fit <- reply$fit
  if (inherits(fit, "hazard_regression")) {
    has_covariates <- length(fit$coefficients) > !is.null(reply$entered)
    fit$design <- design_of_rows(if (has_covariates) x$design, reply$rows, reply$entered)
    dimnames(fit$var) <- list(fit$design$terms, fit$design$terms)
  }
  fit$call <- x$call
  fit
}

#' @export
print.hazard_states <- function(x, digits = 2, ...) {
  table <- x$transitions
  clocks <- c("forward", "reset", "both")
  as_chance <- function(p) ifelse(is.na(p), "", formatC(p, digits, format = "f"))
  table[clocks] <- lapply(table[clocks], as_chance)
  table$events <- round(table$events)
  writeLines(call_lines(x))
  print(table, row.names = FALSE)
  writeLines(c("", strwrap(x$description)))
  invisible(x)
}

#' @export
summary.hazard_states <- function(object, ...) object$transitions

saved_of <- function(fit) {
  check_format(fit)
  fit$saved
}

encode_for <- function(fit, newdata) {
  if (is.null(fit$design)) fail("this model has no covariates; give times as times =")
  encode_new(fit$design, newdata)
}

group_names <- function(fit, groups) {
  groups <- as_utf8(as.character(groups))
  if (!all(groups %in% fit$groups)) fail("the groups are ", quoted(or_default(fit$groups, "none")))
  as.list(groups)
}

# Gives what is asked for in Python's names.
state_question <- function(fit, type, times, given, state, since, smooth, level) {
  c(question_of(fit, type, times, NULL, given, level), list(
    state = if (!is.null(state)) as_utf8(as.character(state)),
    since = as_time(since, "since", fit$time_unit), smooth = smooth
  ))
}

state_numbers <- function(fit, question) {
  reply <- python("state_numbers", c(list(saved = saved_of(fit)), question))
  table <- as_numbers(reply, NULL, question, fit$time_unit)
  for (name in intersect(c("state", "group"), names(table))) {
    table[[name]] <- factor(table[[name]], unique(table[[name]]))
  }
  table
}

# Draws each layer's estimate on top of those before it.
draw_layers <- function(layers, col, steps) {
  at <- layers[[1]]$at
  places <- seq_along(at)
  if (steps) {
    at <- rep(at, each = 2)[-1]
    places <- rep(places, each = 2)[seq_along(at)]
  }
  below <- numeric(length(at))
  for (k in seq_along(layers)) {
    above <- below + layers[[k]]$estimate[places]
    graphics::polygon(c(at, rev(at)), c(below, rev(above)), col = col[k], border = NA)
    below <- above
  }
}

# Gives the design for some of the rows, with any times of entry to the state as a last term.
design_of_rows <- function(design, rows, entered) {
  design <- or_default(design, list(data = data.frame(row.names = seq_len(max(rows)))))
  design$data <- design$data[rows, , drop = FALSE]
  if (!is.null(entered)) {
    term <- "s(entered)"
    design$data$entered <- entered
    design$calls[[term]] <- quote(entered)
    for (part in c("labels", "smooth", "terms")) design[[part]] <- c(design[[part]], term)
    design$assign <- c(design$assign, length(design$labels))
  }
  design$totals <- checksums_of(design_frame(design, design$data))
  design
}
