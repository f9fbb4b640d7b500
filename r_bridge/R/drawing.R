# Pieces of plots, in base graphics and in ggplot2.

# Limits and raw rates may stretch the axis to this multiple of the curve, and are cut beyond.
headroom <- 2
# A curve with fewer events than this is too noisy to set the scale for the others.
few_events <- 10
# More panels than this would be too small to read, so they go on to another page.
most_panels <- 9

# Gives the rows and columns of a page of panels, which is at least as wide as it is high.
panel_grid <- function(count) rev(grDevices::n2mfrow(min(count, most_panels)))

time_label <- function(unit) if (is.null(unit)) "Time" else paste0("Time (", unit, ")")

# Gives a label such as "Hazard per day" or "Hazard per 1,000 person-years".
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

# Gives the range of a y axis that shows the curve and the `anchor`, and as much of the `others`
# (limits and raw rates) as the headroom allows. A log axis spans at most six powers of ten.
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

# Gives Okabe and Ito's colours, which suit colour-blind readers, unless there are too many curves.
default_colours <- function(count) {
  if (count <= 8) {
    unname(grDevices::palette.colors(9))[c(6, 7, 4, 8, 2, 3, 1, 9)][seq_len(count)]
  } else {
    grDevices::hcl.colors(count, "Dark 3")
  }
}

# Shades between the limits, with a polygon for each stretch without NA. Heights that are off the
# plot are held just outside it.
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

# Draws each part's curve over its limits, and gives the col, lty and lwd of each part.
draw_parts <- function(parts, column, shaded, col, lty, lwd, ...) {
  if (is.null(col)) col <- default_colours(length(parts))
  style <- lapply(list(col = col, lty = lty, lwd = lwd), rep_len, length(parts))
  for (i in seq_along(parts)) {
    part <- parts[[i]]
    y <- part[[column]]
    if (shaded) shade(part, style$col[i])
    if (nrow(part) == 1) graphics::points(part$time, y, col = style$col[i])
    lines(part$time, y, col = style$col[i], lty = style$lty[i], lwd = style$lwd[i], ...)
  }
  style
}

# Draws a cross on each curve at each time of censoring, or at the times given.
mark_times <- function(fit, parts, times, col) {
  for (i in seq_along(parts)) {
    at <- times
    if (isTRUE(times)) {
      table <- fit$curves[[i]]$state$fit$model$table
      if (table$grouped) fail("mark.time needs the times of censoring, which a life table lacks")
      exits <- if (is.null(table$exits)) -diff(c(table$at_risk, 0)) else table$exits
      at <- table$times[exits > table$events * (1 + rounding_error)]
    }
    if (sum(!is.na(parts[[i]]$hazard)) > 1) {
      graphics::points(stats::approx(parts[[i]]$time, parts[[i]]$hazard, at), pch = 3, col = col[i])
    }
  }
}

# Draws an axis that is labelled in units of xscale, and returns its ticks.
scaled_axis <- function(xlim, xscale) {
  labels <- pretty(xlim / xscale)
  labels <- labels[labels * xscale <= xlim[2] * (1 + rounding_error) & labels * xscale >= xlim[1]]
  graphics::axis(1, labels * xscale, labels)
}

# Gives ggplot2's aes() for the names of columns, leaving out any that are NULL.
aes_of <- function(...) do.call(ggplot2::aes, lapply(c(...), as.name))

# Gives the ribbon of the limits. They are not cut to the axis, so that zooming out shows them, but
# a log axis cannot take 0.
limits_layer <- function(key, logged) {
  mapping <- aes_of(x = "time", ymin = "lower", ymax = "upper", fill = key)
  above_zero <- function(table) replace(table, "lower", pmax(table$lower, .Machine$double.xmin))
  ggplot2::geom_ribbon(mapping, if (logged) above_zero, alpha = 0.2, na.rm = TRUE)
}
