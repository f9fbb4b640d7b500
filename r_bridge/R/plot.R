# Limits and raw rates may stretch the axis to this multiple of the curve, and are cut beyond.
headroom <- 2
few_events <- 10

time_label <- function(unit) if (is.null(unit)) "Time" else paste0("Time (", unit, ")")

rate_label <- function(what, per, unit) {
  known <- isTRUE(unit %in% names(days_in))
  if (per == 1) {
    if (known) unit <- sub("s$", "", unit)
    return(if (is.null(unit)) what else paste(what, "per", unit))
  }
  amount <- format(per, big.mark = ",", scientific = FALSE)
  if (is.null(unit)) unit <- "units of time at risk"
  paste0(what, " per ", amount, " ", if (known) "person-", unit)
}

axis_range <- function(curve, others, log, anchor = 0) {
  usable <- function(x) x[is.finite(x) & (!log | x > 0)]
  curve <- usable(curve)
  others <- usable(others)
  if (log) {
    if (length(curve) > 0) {
      others <- pmin(pmax(others, min(curve) / headroom^2), max(curve) * headroom^2)
    }
    ends <- range(curve, others, usable(anchor), if (length(c(curve, others)) == 0) 1)
    return(c(max(ends[1], 1e-6 * ends[2]), ends[2]))
  }
  reach <- max(headroom * abs(curve), stats::median(abs(others)), 0, na.rm = TRUE)
  range(anchor, curve, pmin(pmax(others, -reach), reach))
}

default_colours <- function(count) {
  if (count <= 8) {
    unname(grDevices::palette.colors(9))[c(6, 7, 4, 8, 2, 3, 1, 9)][seq_len(count)]
  } else {
    grDevices::hcl.colors(count, "Dark 3")
  }
}

# One polygon for each stretch without NA, held just outside the plot region.
shade <- function(table, col) {
  ends <- graphics::grconvertY(c(-0.1, 1.1), "npc")
  known <- !is.na(table$lower + table$upper) & (table$time > 0 | !graphics::par("xlog"))
  for (part in split(table[known, ], cumsum(!known)[known])) {
    heights <- pmin(pmax(c(part$lower, rev(part$upper)), ends[1]), ends[2])
    graphics::polygon(
      c(part$time, rev(part$time)), heights,
      col = grDevices::adjustcolor(col, 0.2), border = NA
    )
  }
}

crude_table <- function(fit, crude, per) {
  if (!isFALSE(crude)) crude_rates(fit, if (!isTRUE(crude)) crude, per)
}

#' Plot a fitted hazard
#'
#' @param x,object The result of [kernel_hazard()], or of [hazard_ratio()] or
#'   [hazard_difference()].
#' @param conf.int Whether to shade the interval.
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
                               xlab = time_label(x$time_unit),
                               ylab = rate_label("Hazard", per, x$time_unit), ...) {
  table <- drawn_table(x, band, per)
  rates <- crude_table(x, crude, per)
  count <- length(x$curves)
  col <- rep_len(if (is.null(col)) default_colours(count) else col, count)
  if (is.null(xlim)) xlim <- range(table$time[table$time > 0 | !grepl("x", log)])
  if (isTRUE(log)) log <- "y"
  own_range <- is.null(ylim)
  if (own_range) ylim <- hazard_range(x, table, rates, conf.int, log)
  start_plot(x, per, at_risk, function() {
    graphics::plot(xlim, ylim, col = NA, log = log, xlab = xlab, ylab = ylab, ...)
  })
  lines(x, conf.int = conf.int, band = band, per = per, col = col, lty = lty, lwd = lwd)
  if (own_range && !grepl("y", log)) label_cut_peaks(x, table, col)
  if (!is.null(rates)) {
    graphics::segments(rates$start, rates$rate, rates$end, col = col[curve_index(x, rates)])
  }
  if (!is.null(x$strata) && !isFALSE(legend)) {
    place <- legend_place(legend, table)
    graphics::legend(place, legend = x$strata, col = col, lty = lty, lwd = lwd, bty = "n")
  }
  if (at_risk) write_at_risk(x, col)
  invisible(x)
}

# A curve with next to no events does not get to set the scale for the others.
hazard_range <- function(fit, table, rates, conf.int, log) {
  events <- vapply(fit$curves, function(curve) as.numeric(curve$facts$events), numeric(1))
  counts <- which(events >= few_events | max(events) < few_events)
  table <- table[curve_index(fit, table) %in% counts, ]
  if (!is.null(rates)) rates <- rates[curve_index(fit, rates) %in% counts, ]
  others <- c(numeric(), if (conf.int) c(table$lower, table$upper), rates$rate)
  ends <- axis_range(table$hazard, others, grepl("y", log))
  if (grepl("y", log)) {
    return(ends)
  }
  pmin(ends, cut_height(split(table, curve_index(fit, table)), grepl("x", log)))
}

legend_place <- function(legend, table) {
  if (is.null(legend)) {
    rising <- isTRUE(table$time[which.max(table$hazard)] > mean(range(table$time)))
    return(if (rising) "topleft" else "topright")
  }
  if (length(legend) != 1) fail("legend is a place such as 'top'; to rename curves set fit$strata")
  legend
}

# The wider margins and the scale of the rates must last while the user adds to this plot, so they
# are put back when the next one starts.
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

current_plot <- function() if (identical(session$plot$device, grDevices::dev.cur())) session$plot

end_plot <- function() {
  last <- current_plot()
  if (!is.null(last) && identical(graphics::par("mar"), last$new)) graphics::par(mar = last$old)
  session$plot <- NULL
}

.onLoad <- function(...) setHook("before.plot.new", end_plot)

write_at_risk <- function(fit, col) {
  ticks <- graphics::axTicks(1)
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
                                lwd = 2, ...) {
  if (is.null(per)) per <- c(current_plot()$per, 1)[1]
  table <- drawn_table(x, band, per)
  parts <- split(table, curve_index(x, table))
  if (is.null(col)) col <- default_colours(length(parts))
  style <- lapply(list(col = col, lty = lty, lwd = lwd), rep_len, length(parts))
  for (i in seq_along(parts)) {
    part <- parts[[i]]
    if (conf.int || band) shade(part, style$col[i])
    if (nrow(part) == 1) graphics::points(part$time, part$hazard, col = style$col[i])
    lines(part$time, part$hazard, col = style$col[i], lty = style$lty[i], lwd = style$lwd[i], ...)
  }
  invisible(x)
}

#' @rdname plot.kernel_hazard
#' @export
plot.hazard_contrast <- function(x, log = if (is.null(x$ratio)) "" else "y", col = NULL, lwd = 2,
                                 ylim = NULL, xlab = time_label(attr(x, "time_unit")),
                                 ylab = NULL, ...) {
  is_ratio <- !is.null(x$ratio)
  null <- as.numeric(is_ratio)
  if (is.null(col)) col <- default_colours(1)
  if (is.null(ylim)) ylim <- axis_range(x[[2]], c(x$lower, x$upper), grepl("y", log), null)
  if (is.null(ylab)) ylab <- contrast_label(x)
  table <- as.data.frame(x)[order(x$time), ]
  graphics::plot(range(x$time), ylim, type = "n", log = log, xlab = xlab, ylab = ylab, ...)
  shade(table, col)
  graphics::abline(h = null, lty = 2, col = "grey40")
  lines(table$time, table[[2]], type = if (nrow(x) == 1) "p" else "l", col = col, lwd = lwd)
  invisible(x)
}

contrast_label <- function(x) {
  what <- "Hazard ratio"
  if (is.null(x$ratio)) {
    what <- rate_label("Hazard difference", c(attr(x, "per"), 1)[1], attr(x, "time_unit"))
  }
  strata <- attr(x, "strata") # subset() drops it
  if (is.null(strata)) what else paste0(what, ", ", strata[1], " against ", strata[2])
}

#' @rdname plot.kernel_hazard
#' @exportS3Method ggplot2::autoplot
autoplot.kernel_hazard <- function(object, # nolint: object_name_linter. A method of ggplot2.
                                   conf.int = TRUE, band = FALSE, per = 1, crude = FALSE,
                                   log = "", ...) {
  table <- drawn_table(object, band, per)
  rates <- crude_table(object, crude, per)
  logged <- grepl("y", log)
  ylim <- hazard_range(object, table, rates, conf.int, log)
  limits <- c("lower", "upper")
  table[limits] <- lapply(table[limits], function(y) pmin(pmax(y, ylim[1] / 2), 2 * ylim[2]))
  mapping <- function(..., by = "colour") {
    columns <- c(..., if (!is.null(object$strata)) stats::setNames("strata", by))
    do.call(ggplot2::aes, lapply(columns, as.name))
  }
  layers <- list(
    if (conf.int) {
      ribbon <- mapping(x = "time", ymin = "lower", ymax = "upper", by = "fill")
      ggplot2::geom_ribbon(ribbon, alpha = 0.2)
    },
    if (!is.null(rates)) {
      ggplot2::geom_segment(mapping(x = "start", xend = "end", y = "rate", yend = "rate"), rates)
    },
    ggplot2::geom_line(mapping(x = "time", y = "hazard"), na.rm = TRUE, ...),
    if (logged) ggplot2::scale_y_log10() else cut_peak_layer(object, table, ylim[2], mapping),
    ggplot2::coord_cartesian(ylim = ylim),
    ggplot2::labs(x = time_label(object$time_unit), y = rate_label("Hazard", per, object$time_unit))
  )
  ggplot2::ggplot(table) + layers
}
