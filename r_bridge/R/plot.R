# Limits and raw rates may stretch the axis to this multiple of the curve, and are cut beyond.
headroom <- 2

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
#' @param crude `TRUE`, or the `bins` of [crude_rates()], to draw the raw rates too.
#' @param at_risk Whether to write the numbers at risk under the axis.
#' @param legend Where the legend goes, as in [graphics::legend()], or `FALSE`.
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
                               at_risk = !is.null(x$strata), legend = "topright", log = "",
                               col = NULL, lty = 1, lwd = 2, xlim = NULL, ylim = NULL,
                               xlab = time_label(x$time_unit),
                               ylab = rate_label("Hazard", per, x$time_unit), ...) {
  table <- as.data.frame(x, band = band, per = per)
  rates <- crude_table(x, crude, per)
  count <- length(x$curves)
  col <- rep_len(if (is.null(col)) default_colours(count) else col, count)
  if (is.null(xlim)) xlim <- range(table$time[table$time > 0 | !grepl("x", log)])
  if (is.null(ylim)) {
    others <- c(if (conf.int) c(table$lower, table$upper), rates$rate)
    ylim <- axis_range(table$hazard, others, grepl("y", log))
  }
  if (at_risk) {
    names_width <- max(graphics::strwidth(c(x$strata, ""), "inches", cex = 0.8)) /
      graphics::par("csi")
    old <- graphics::par(mar = pmax(graphics::par("mar"), c(5.5 + count, names_width + 1.5, 0, 0)))
    on.exit(restore_margins(old))
  }
  graphics::plot(xlim, ylim, type = "n", log = log, xlab = xlab, ylab = ylab, ...)
  lines(x, conf.int = conf.int, band = band, per = per, col = col, lty = lty, lwd = lwd)
  if (!is.null(rates)) {
    graphics::segments(rates$start, rates$rate, rates$end, col = col[curve_index(x, rates)])
  }
  if (!is.null(x$strata) && !isFALSE(legend)) {
    graphics::legend(legend, legend = x$strata, col = col, lty = lty, lwd = lwd, bty = "n")
  }
  if (at_risk) write_at_risk(x, col)
  invisible(x)
}

# Put the margins back, but keep the coordinates, so that lines() still lands on the plot.
restore_margins <- function(old) {
  corners <- function() {
    c(graphics::grconvertX(0:1, "npc", "ndc"), graphics::grconvertY(0:1, "npc", "ndc"))
  }
  before <- corners()
  usr <- graphics::par("usr")
  graphics::par(old)
  after <- corners()
  stretch <- function(i) usr[i[1]] + (after[i] - before[i[1]]) * diff(usr[i]) / diff(before[i])
  graphics::par(usr = c(stretch(1:2), stretch(3:4)))
}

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
lines.kernel_hazard <- function(x, conf.int = FALSE, band = FALSE, per = 1, col = NULL, lty = 1,
                                lwd = 2, ...) {
  table <- as.data.frame(x, band = band, per = per)
  parts <- split(table, curve_index(x, table))
  if (is.null(col)) col <- default_colours(length(parts))
  style <- lapply(list(col = col, lty = lty, lwd = lwd), rep_len, length(parts))
  for (i in seq_along(parts)) {
    part <- parts[[i]]
    if (conf.int || band) shade(part, style$col[i])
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
  if (is.null(ylab)) {
    what <- "Hazard ratio"
    if (!is_ratio) what <- rate_label("Hazard difference", attr(x, "per"), attr(x, "time_unit"))
    ylab <- paste0(what, ", ", paste(attr(x, "strata"), collapse = " against "))
  }
  graphics::plot(range(x$time), ylim, type = "n", log = log, xlab = xlab, ylab = ylab, ...)
  shade(as.data.frame(x), col)
  graphics::abline(h = null, lty = 2, col = "grey40")
  lines(x$time, x[[2]], col = col, lwd = lwd)
  invisible(x)
}

#' @rdname plot.kernel_hazard
#' @exportS3Method ggplot2::autoplot
autoplot.kernel_hazard <- function(object, # nolint: object_name_linter. A method of ggplot2.
                                   conf.int = TRUE, band = FALSE, per = 1, crude = FALSE,
                                   log = "", ...) {
  table <- as.data.frame(object, band = band, per = per)
  rates <- crude_table(object, crude, per)
  logged <- grepl("y", log)
  ylim <- axis_range(table$hazard, c(if (conf.int) c(table$lower, table$upper), rates$rate), logged)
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
    if (logged) ggplot2::scale_y_log10(),
    ggplot2::coord_cartesian(ylim = ylim),
    ggplot2::labs(x = time_label(object$time_unit), y = rate_label("Hazard", per, object$time_unit))
  )
  ggplot2::ggplot(table) + layers
}
