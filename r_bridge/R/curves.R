# Long tables of curves: any columns that tell them apart, then time, an estimate, and its limits.

# Marks a table as one of curves, with the unit and the multiplier that label its axes.
as_curves <- function(table, time_unit, per = 1) {
  structure(table, class = c("hazard_curves", "data.frame"), time_unit = time_unit, per = per)
}

# Gives any table of curves in the one form that is drawn, which is a list of:
#   table   the columns key (which tells the curves apart), time, estimate, lower and upper
#   kind    what is estimated, such as "ratio"
#   label   the label of the y axis
#   null    the height that means no effect, or NULL
#   panels  whether each curve gets a panel of its own
#   title   the title of the legend
read_curves <- function(x, curve = NULL) {
  if (all(c("at", "estimate") %in% names(x))) {
    return(read_numbers(x))
  }
  if (all(c("value", "ratio") %in% names(x))) read_effect(x) else read_over_time(x, curve)
}

# Does the work of read_curves() for a table with a column of times. `curve` chooses the estimate if
# there are several. Any columns before the times tell the curves apart.
read_over_time <- function(x, curve) {
  time_column <- match("time", names(x))
  kinds <- c("ratio", "difference", "hazard", "cumhaz", "survival", "incidence")
  kinds <- intersect(names(x), kinds)
  if (is.na(time_column) || length(kinds) == 0) fail("the table has lost its time or its estimate")
  kind <- or_default(curve, kinds[1])
  if (!isTRUE(kind %in% kinds)) fail("curve must be one of ", quoted(kinds))
  limits <- c("lower", "upper")
  if (kind != kinds[1]) limits <- paste0(kind, "_", limits)

  key <- if (time_column > 1) as_labels(x[[1]]) else rep("", nrow(x))
  if (identical(names(x)[1:2], c("cause", "covariate"))) key <- paste0(key, ": ", x$covariate)
  table <- data.frame(key = factor(key, unique(key)), time = x$time, estimate = x[[kind]])
  table[c("lower", "upper")] <- if (all(limits %in% names(x))) unclass(x)[limits] else NA_real_
  table <- table[order(table$key, table$time), ]
  list(
    table = if (kind == "incidence") as_steps(table) else table,
    kind = kind,
    label = label_of_estimate(x, kind),
    null = switch(kind, ratio = 1, difference = 0),
    panels = kind == "ratio" && time_column > 1,
    title = or_default(attr(x, "title"), names(x)[1])
  )
}

# Gives the label of the y axis for a table over time.
label_of_estimate <- function(x, kind) {
  rate <- function(what) rate_label(what, or_default(attr(x, "per"), 1), attr(x, "time_unit"))
  label <- switch(kind,
    ratio = "Hazard ratio", difference = rate("Hazard difference"), hazard = rate("Hazard"),
    cumhaz = "Cumulative hazard", survival = "Survival", incidence = "Cumulative incidence"
  )
  if (isTRUE(attr(x, "net"))) {
    net_labels <- c(
      hazard = rate("Excess hazard"), cumhaz = "Cumulative excess hazard", survival = "Net survival"
    )
    label <- net_labels[[kind]]
  }
  strata <- attr(x, "strata") # subset() drops it
  if (is.null(strata)) label else paste0(label, ", ", strata[1], " against ", strata[2])
}

# Does the work of read_curves() for a table of numbers.R, which remembers how it is drawn.
read_numbers <- function(x) {
  keys <- lapply(unclass(x)[seq_len(match("at", names(x)) - 1)], as_labels)
  key <- if (length(keys) > 0) do.call(paste, c(unname(keys), sep = ", ")) else rep("", nrow(x))
  estimate <- ifelse(is.finite(x$estimate), x$estimate, NA_real_)
  table <- data.frame(key = factor(key, unique(key)), time = x$at, estimate = estimate)
  table[c("lower", "upper")] <- if ("lower" %in% names(x)) list(x$lower, x$upper) else NA_real_
  table <- table[order(table$key, table$time), ]
  drawn <- attr(x, "drawn")
  kind <- or_default(drawn$scale, "")
  list(
    table = if (isTRUE(drawn$steps)) as_steps(table) else table,
    kind = kind,
    label = or_default(drawn$label, "Estimate"),
    null = switch(kind, ratio = 1, difference = 0),
    panels = FALSE,
    title = drawn$title
  )
}

# Does the work of read_curves() for a result of hazard_effect(), whose values stand for the times.
read_effect <- function(x) {
  if (!is.numeric(x$value)) fail("only the effect of a number is drawn; for levels, plot the model")
  table <- data.frame(key = factor(""), time = x$value, estimate = x$ratio)
  table <- cbind(table, lower = x$lower, upper = x$upper)[order(x$value), ]
  list(table = table, kind = "ratio", label = "Hazard ratio", null = 1, panels = FALSE)
}

# Gives the label of the x axis, which may show a covariate or a quantile's share in place of time.
label_of_times <- function(x) {
  if (!is.null(attr(x, "covariate"))) {
    return(attr(x, "covariate"))
  }
  shares <- identical(attr(x, "drawn")$quantity, "quantile")
  if (shares) "Share that has had the event" else time_label(attr(x, "time_unit"))
}

# Gives values as text. Fractions get four digits, unless that makes two of them the same.
as_labels <- function(x) {
  short <- if (is.double(x)) ifelse(x == round(x), x, signif(x, 4)) else x
  as.character(if (length(unique(short)) == length(unique(x))) short else x)
}

# Doubles the rows, so that a line through them holds each value until the next time.
as_steps <- function(table) {
  parts <- lapply(split(table, table$key), function(part) {
    steps <- part[rep(seq_len(nrow(part)), each = 2), ]
    steps$time <- c(steps$time[-1], max(part$time))
    steps
  })
  do.call(rbind, parts)
}

# Gives the range of the y axis, which takes in the height of no effect, or else 0.
curves_range <- function(table, null, logged, conf.int) {
  others <- if (conf.int) c(table$lower, table$upper) else numeric()
  axis_range(table$estimate, others, logged, or_default(null, 0))
}

#' Plot or tidy a table of curves
#'
#' These methods serve the results of [hazard_ratio()], [hazard_difference()],
#' [hazard_contrast()], [cumulative_incidence()], [standardize_hazard()] and `predict()`.
#'
#' @param x,object Such a table.
#' @param log `"y"` for a log axis, which is the default for ratios.
#' @param curve The column to draw, if the table has both `"hazard"` and `"survival"`.
#' @param conf.int Whether to show the limits.
#' @param col,lty,lwd One for each curve, recycled.
#' @param ylim,xlab,ylab As in [graphics::plot()].
#' @param legend Where the legend goes, as in [graphics::legend()], or `FALSE`.
#' @param ... Passed to [graphics::plot()] or to the line of a ggplot.
#' @return `plot()` returns `x`, invisibly, and `autoplot()` a ggplot. `tidy()` returns a data frame
#'   with the columns `estimate`, `conf.low` and `conf.high`.
#' @examples
#' fit <- kernel_hazard(survival::Surv(time, status) ~ sex, data = survival::lung)
#' plot(hazard_ratio(fit))
#' head(tidy(hazard_difference(fit)))
#' @export
plot.hazard_curves <- function(x, log = NULL, col = NULL, lwd = 2, ylim = NULL,
                               xlab = label_of_times(x), ylab = NULL, ...,
                               curve = NULL, conf.int = TRUE, lty = 1, legend = NULL) {
  curves <- read_curves(x, curve)
  if (is.null(log)) log <- if (curves$kind == "ratio") "y" else ""
  if (is.null(ylab)) ylab <- curves$label
  draw <- function(table, ...) {
    if (is.null(ylim)) ylim <- curves_range(table, curves$null, grepl("y", log), conf.int)
    times <- range(table$time[table$time > 0 | !grepl("x", log)])
    graphics::plot(times, ylim, type = "n", log = log, xlab = xlab, ylab = ylab, ...)
    graphics::abline(h = curves$null, lty = 2, col = "grey40")
    style <- draw_parts(split(table, table$key, drop = TRUE), "estimate", conf.int, col, lty, lwd)
    labels <- if (length(style$col) > 1) levels(table$key)
    add_legend(
      legend, labels, table$time, table$estimate,
      title = curves$title, col = style$col, lty = style$lty, lwd = style$lwd
    )
  }
  if (curves$panels) draw_panels(curves$table, draw, ...) else draw(curves$table, ...)
  invisible(x)
}

# Calls `draw` for each curve, in a grid of panels unless the user has set one up.
draw_panels <- function(table, draw, ...) {
  if (nlevels(table$key) > 1 && all(graphics::par("mfrow") == 1)) {
    old <- graphics::par(mfrow = panel_grid(nlevels(table$key)), mar = c(4, 4, 2, 1))
    on.exit(graphics::par(old))
  }
  for (part in split(table, table$key)) {
    draw(part, ...)
    if (!"main" %in% ...names()) graphics::title(as.character(part$key[1]))
  }
}

#' @rdname plot.hazard_curves
#' @exportS3Method ggplot2::autoplot
autoplot.hazard_curves <- function(object, # nolint: object_name_linter. A method of ggplot2.
                                   conf.int = TRUE, log = NULL, curve = NULL, ...) {
  curves <- read_curves(object, curve)
  table <- curves$table
  logged <- if (is.null(log)) curves$kind == "ratio" else grepl("y", log)
  key <- if (nlevels(table$key) > 1 && !curves$panels) "key"
  several <- curves$panels && nlevels(table$key) > 1
  layers <- list(
    if (conf.int && !all(is.na(table$lower))) limits_layer(key, logged),
    if (!is.null(curves$null)) ggplot2::geom_hline(yintercept = curves$null, linetype = 2),
    ggplot2::geom_line(aes_of(x = "time", y = "estimate", colour = key), na.rm = TRUE, ...),
    if (logged) ggplot2::scale_y_log10(),
    if (curves$panels) ggplot2::facet_wrap("key", scales = "free_y"),
    if (!several) {
      ggplot2::coord_cartesian(ylim = curves_range(table, curves$null, logged, conf.int))
    },
    ggplot2::labs(x = label_of_times(object), y = curves$label),
    if (!is.null(key)) ggplot2::labs(colour = curves$title, fill = curves$title)
  )
  ggplot2::ggplot(table) + layers
}

#' @rdname plot.hazard_curves
#' @export
tidy.hazard_curves <- function(x, conf.int = TRUE, ...) {
  if (any(c("conf.level", "level") %in% ...names())) fail("set level where the table is made")
  table <- as.data.frame(as.list(x), check.names = FALSE)
  names(table)[names(table) == "p_value"] <- "p.value"
  estimate <- intersect(c("estimate", "ratio"), names(x))[1]
  if (is.na(estimate)) estimate <- read_curves(x)$kind
  with_tidy_names(table, estimate, conf.int)
}

# Gives the columns of the estimate and its limits broom's names, or drops those of the limits.
with_tidy_names <- function(table, estimate, conf.int) {
  is_limit <- names(table) %in% c("lower", "upper")
  places <- match(names(table), c(estimate, "lower", "upper"))
  names(table)[!is.na(places)] <- c("estimate", "conf.low", "conf.high")[places[!is.na(places)]]
  table[conf.int | !is_limit]
}

# A contrast of two strata is such a table under a class of its own.

#' @export
plot.hazard_contrast <- plot.hazard_curves

#' @export
tidy.hazard_contrast <- tidy.hazard_curves

#' @exportS3Method ggplot2::autoplot
autoplot.hazard_contrast <- autoplot.hazard_curves # nolint: object_name_linter.
