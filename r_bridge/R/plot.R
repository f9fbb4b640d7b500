#' Plot a fitted hazard
#'
#' @param x,object The result of [kernel_hazard()].
#' @param conf.int Whether to shade the interval, or its confidence level.
#' @param trends Whether to mark the stretches of [hazard_trends()].
#' @param features Whether to mark the rows of [hazard_features()] along the top.
#' @param background Whether to draw the population's hazard among those at risk too, dotted.
#' @param mark.time `TRUE` to mark the times of censoring on the curves, or other times to mark.
#' @param xscale,xmax As in [survival::plot.survfit()]: a divisor for the labels of the time axis,
#'   and its end. The rates keep their unit.
#' @param band Whether to shade the simultaneous band instead.
#' @param per Multiplies the rates: 1000 gives events per 1,000 units of person-time.
#'   `lines()` follows the plot that it adds to.
#' @param crude `TRUE`, or the `bins` of [crude_rates()], to draw the raw rates too.
#' @param at_risk Whether to write the numbers at risk under the axis.
#' @param legend Where the legend goes, as in [graphics::legend()], or `FALSE`. By default a
#'   top corner.
#' @param log `"y"` for a log axis.
#' @param col,lty,lwd One for each stratum, recycled.
#' @param xlim,ylim,xlab,ylab As in [graphics::plot()].
#' @param ... Passed to [graphics::plot()] or [graphics::lines()].
#' @return `x`, invisibly. `autoplot()` returns a ggplot.
#' @examples
#' fit <- kernel_hazard(survival::Surv(time, status) ~ sex, data = survival::lung)
#' plot(fit, crude = TRUE)
#' lines(kernel_hazard(survival::lung$time, survival::lung$status), col = "black", lty = 2)
#' if (requireNamespace("ggplot2", quietly = TRUE)) ggplot2::autoplot(fit)
#' @export
plot.kernel_hazard <- function(x, conf.int = TRUE, band = FALSE, per = 1, crude = FALSE,
                               at_risk = !is.null(x$strata), legend = NULL, log = "",
                               col = NULL, lty = 1, lwd = 2, xlim = NULL, ylim = NULL,
                               xlab = time_label(if (xscale == 1) x$time_unit),
                               ylab = rate_label(hazard_label(x, background), per, x$time_unit),
                               ..., trends = FALSE, mark.time = FALSE, xscale = 1, xmax = NULL,
                               background = FALSE, features = FALSE) {
  refuse_survfit_options(...)
  given <- x
  x <- at_level(on_log_times(x, log), conf.int)
  table <- drawn_table(x, band, per)
  rates <- crude_table(x, crude, per)
  count <- length(x$curves)
  col <- rep_len(if (is.null(col)) default_colours(count) else col, count)
  log <- as_log(log)
  if (is.null(xlim)) xlim <- range(table$time[table$time > 0 | !grepl("x", log)])
  xlim[2] <- c(xmax, xlim[2])[1]
  auto_ylim <- is.null(ylim)
  expected <- population_table(x, per, background)
  if (auto_ylim) {
    ylim <- range(hazard_range(x, table, rates, conf.int, log), positive_hazards(expected))
  }
  start_plot(x, per, at_risk, function() {
    draw <- function(...) graphics::plot(xlim, ylim, col = NA, xlab = xlab, ylab = ylab, ...)
    if (xscale == 1) draw(log = log, ...) else draw(log = log, xaxt = "n", ...)
  })
  ticks <- if (xscale == 1) graphics::axTicks(1) else scaled_axis(xlim, xscale)
  lines(x, conf.int, band, per, col, lty, lwd, mark.time = mark.time)
  add_marks(x, xlim, col, trends, features)
  if (auto_ylim && !grepl("y", log)) label_cut_peaks(x, table, col)
  if (!is.null(rates)) {
    graphics::segments(rates$start, rates$rate, rates$end, col = col[curve_index(x, rates)])
  }
  key <- list(labels = x$strata, col = col, lty = rep_len(lty, count))
  if (background) {
    parts <- split(expected, curve_index(x, expected))
    draw_parts(parts, "hazard", shaded = FALSE, col = col, lty = 3, lwd = lwd)
    key <- with_population_key(key)
  }
  add_legend(legend, key$labels, table$time, table$hazard, col = key$col, lty = key$lty, lwd = lwd)
  if (at_risk) write_at_risk(x, ticks, col)
  invisible(given)
}

# Gives the hazards of a table that a log axis can show too.
positive_hazards <- function(table) table$hazard[which(table$hazard > 0)]

# Adds the population's dotted line to the labels, colours and line types of a legend.
with_population_key <- function(key) {
  alone <- is.null(key$labels)
  list(
    labels = c(if (alone) "Excess" else key$labels, "Population"),
    col = c(key$col, if (alone) key$col else "grey30"),
    lty = c(key$lty, 3)
  )
}

# Gives the range of the y axis, with any tall peaks cut off. A curve with next to no events does
# not get to set the scale for the others.
hazard_range <- function(fit, table, rates, conf.int, log) {
  events <- vapply(fit$curves, function(curve) as.numeric(curve$facts$events), numeric(1))
  kept <- which(events >= few_events | max(events) < few_events)
  table <- table[curve_index(fit, table) %in% kept, ]
  if (!is.null(rates)) rates <- rates[curve_index(fit, rates) %in% kept, ]
  others <- c(numeric(), if (conf.int) c(table$lower, table$upper), rates$rate)
  ends <- axis_range(table$hazard, others, grepl("y", log))
  if (grepl("y", log)) {
    return(ends)
  }
  parts <- split(table, curve_index(fit, table))
  pmin(ends, cut_height(parts, fit$curves[kept], grepl("x", log)))
}

# Draws a legend if there are labels, by default in the top corner away from the highest point.
add_legend <- function(place, labels, time, y, ...) {
  if (is.null(place)) {
    place <- if (isTRUE(time[which.max(y)] > mean(range(time)))) "topleft" else "topright"
  }
  if (length(place) != 1) fail("legend is a place such as 'top'; to rename curves set fit$strata")
  if (length(labels) > 0 && !isFALSE(place)) {
    graphics::legend(place, legend = labels, bty = "n", ...)
  }
}

# Calls `draw` with margins that have room for any numbers at risk. The wider margins and the scale
# of the rates must last while the user adds to this plot, so they are put back when the next one
# starts.
start_plot <- function(fit, per, at_risk, draw) {
  end_plot()
  old <- graphics::par("mar")
  if (at_risk) {
    width <- max(graphics::strwidth(c(fit$strata, ""), "inches", cex = 0.8)) / graphics::par("csi")
    graphics::par(mar = pmax(old, c(5.5 + length(fit$curves), min(width, 12) + 1.5, 0, 0)))
  }
  draw()
  new <- graphics::par("mar")
  session$plot <- list(device = grDevices::dev.cur(), old = old, new = new, per = per)
}

# Gives what start_plot() noted of the plot on the current device, or NULL.
current_plot <- function() if (identical(session$plot$device, grDevices::dev.cur())) session$plot

# Puts back the margins that start_plot() widened, unless the user has changed them since.
end_plot <- function() {
  last <- current_plot()
  if (!is.null(last) && identical(graphics::par("mar"), last$new)) graphics::par(mar = last$old)
  session$plot <- NULL
}

.onLoad <- function(...) setHook("before.plot.new", end_plot)

write_at_risk <- function(fit, ticks, col) {
  left <- graphics::grconvertX(-0.02, "npc")
  write <- function(text, row, at, ...) {
    graphics::mtext(text, 1, 4 + row, at = at, cex = 0.8 * graphics::par("cex"), ...)
  }
  write("At risk", 0, left, adj = 1, font = 2)
  for (i in seq_along(fit$curves)) {
    if (!is.null(fit$strata)) write(fit$strata[i], i, left, adj = 1, col = col[i])
    counts <- formatC(at_risk(fit$curves[[i]], ticks), format = "f", digits = 0, big.mark = ",")
    write(counts, i, ticks, col = col[i])
  }
}

#' @rdname plot.kernel_hazard
#' @importFrom graphics lines
#' @export
lines.kernel_hazard <- function(x, conf.int = FALSE, band = FALSE, per = NULL, col = NULL, lty = 1,
                                lwd = 2, ..., mark.time = FALSE) {
  refuse_survfit_options(...)
  if (is.null(per)) per <- or_default(current_plot()$per, 1)
  table <- drawn_table(at_level(x, conf.int), band, per)
  parts <- split(table, curve_index(x, table))
  style <- draw_parts(parts, "hazard", conf.int || band, col, lty, lwd, ...)
  if (!isFALSE(mark.time)) mark_times(x, parts, mark.time, style$col)
  invisible(x)
}

# Stops at survfit's arguments that would otherwise be ignored, and says what to do instead.
refuse_survfit_options <- function(...) {
  instead <- c(
    fun = "a hazard has no such transformations; log = 'y' gives a log axis",
    cumhaz = "use survfit() for the cumulative hazard", yscale = "use per =",
    conf.times = "the limits are shaded", conf.type = "the limits have one form"
  )
  given <- intersect(...names(), names(instead))
  if (length(given) > 0) fail(given[1], " does not apply: ", instead[[given[1]]])
}

# Gives the fit with its curves drawn at times that are even in the log, if the time axis is a log
# axis. Without Python, the stored times must do.
on_log_times <- function(fit, log) {
  if (grepl("x", as_log(log))) {
    fit$curves <- lapply(curves_of(fit), function(curve) {
      options <- list(state = curve$state)
      drawn <- tryCatch(python("on_log_times", options), hazardry_error = function(e) NULL)
      if (!is.null(drawn)) curve$drawn <- drawn
      curve
    })
  }
  fit
}

# Gives the fit with its drawn limits at another level, if `conf.int` is one in place of TRUE.
at_level <- function(fit, conf.int) {
  if (is.logical(conf.int) || conf.int %in% c(0, 1, fit$conf.int)) {
    return(fit)
  }
  fit$curves <- lapply(curves_of(fit), function(curve) {
    times <- if (is.null(curve$drawn)) curve$table$time else curve$drawn$table$time
    options <- list(state = curve$state, times = times, alpha = as_alpha(conf.int, "conf.int"))
    band <- python("predict", c(options, band = TRUE))[c("lower", "upper")]
    curve$drawn <- list(table = python("predict", options), band = band)
    curve
  })
  fit$conf.int <- conf.int
  fit
}

#' @rdname plot.kernel_hazard
#' @exportS3Method ggplot2::autoplot
autoplot.kernel_hazard <- function(object, # nolint: object_name_linter. A method of ggplot2.
                                   conf.int = TRUE, band = FALSE, per = 1, crude = FALSE,
                                   log = "", ..., trends = FALSE, background = FALSE,
                                   features = FALSE) {
  refuse_survfit_options(...)
  table <- drawn_table(at_level(on_log_times(object, log), conf.int), band, per)
  rates <- crude_table(object, crude, per)
  log <- as_log(log)
  logged <- grepl("y", log)
  expected <- population_table(object, per, background)
  ylim <- range(hazard_range(object, table, rates, conf.int, log), positive_hazards(expected))
  ylab <- rate_label(hazard_label(object, background), per, object$time_unit)
  key <- if (!is.null(object$strata)) "strata"
  mapping <- function(...) aes_of(..., colour = key)
  layers <- list(
    if (conf.int) limits_layer(key, logged),
    if (!is.null(rates)) {
      ggplot2::geom_segment(mapping(x = "start", xend = "end", y = "rate", yend = "rate"), rates)
    },
    ggplot2::geom_line(mapping(x = "time", y = "hazard"), na.rm = TRUE, ...),
    if (background) {
      ggplot2::geom_line(mapping(x = "time", y = "hazard"), expected, linetype = 3, na.rm = TRUE)
    },
    mark_layers(conclusion_marks(object, range(table$time), trends, features), ylim, logged, key),
    if (logged) ggplot2::scale_y_log10() else cut_peak_layer(object, table, ylim[2], mapping),
    if (grepl("x", log)) ggplot2::scale_x_log10(),
    ggplot2::coord_cartesian(ylim = ylim),
    ggplot2::labs(x = time_label(object$time_unit), y = ylab)
  )
  ggplot2::ggplot(table[table$time > 0 | !grepl("x", log), ]) + layers
}

# Reads log = TRUE as "y" and FALSE as "", as survfit's plots do.
as_log <- function(log) if (is.logical(log)) ifelse(log, "y", "") else log

# Gives the raw rates to draw, or NULL. `crude` is TRUE, FALSE or the bins.
crude_table <- function(fit, crude, per) {
  if (isFALSE(crude)) {
    return(NULL)
  }
  crude_rates(fit, bins = if (!isTRUE(crude)) crude, per = per)
}
