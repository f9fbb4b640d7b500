# Keeping a tall spike from flattening the rest of a plot. The rule is that of the Python package's
# `_report/peaks.py`, repeated here because plotting needs no Python.

# A curve's usual level is the least that it stays below for `usual_time` of the time, and for
# `usual_events` of the events outside spikes. That share is off a half, which counts can hit.
usual_time <- 0.9
usual_events <- 0.501
# A peak is cut off if it is over `tall_peak` times that level, and the axis then goes to
# `peak_room` times the level. What is left in view must hold `least_in_view` of the area.
tall_peak <- 15
peak_room <- 3
least_in_view <- 0.05
# Peaks closer than this share of the axis share the label of the tallest.
label_width <- 0.1

# Gives the curves as they are drawn: with both sides of each spike, which the fit's times may miss.
drawn_table <- function(fit, band, per) {
  fit$curves <- lapply(curves_of(fit), function(curve) {
    curve[names(curve$drawn)] <- curve$drawn
    curve
  })
  as.data.frame(fit, band = band, per = per)
}

# Gives the height at which to cut off the drawn `part` of one curve, or Inf.
ceiling_of <- function(part, curve, logx = FALSE) {
  part <- part[is.finite(part$hazard) & (part$time > 0 | !logx), ]
  if (nrow(part) < 3) {
    return(Inf)
  }
  hazard <- part$hazard

  # Each point stands for a width of the axis, in which events = hazard * duration * number at risk.
  steps <- diff(if (logx) log(part$time) else part$time)
  widths <- (c(steps[1], steps) + c(steps, steps[length(steps)])) / 2
  durations <- if (logx) widths * part$time else widths
  events <- hazard * durations * at_risk(curve, part$time)
  spikes <- curve$state$fit$model$state$curve$spikes
  spikes_begun <- findInterval(part$time, as.numeric(spikes$starts))
  spikes_ended <- findInterval(part$time, as.numeric(spikes$ends), left.open = TRUE)
  events[spikes_begun > spikes_ended] <- 0

  hazard_quantile <- function(weights, share) {
    reached <- cumsum(weights[order(hazard)]) >= share * sum(weights)
    sort(hazard)[which(reached)[1]]
  }
  level <- max(hazard_quantile(widths, usual_time), hazard_quantile(events, usual_events))
  top <- peak_room * level
  enough_in_view <- sum(widths * pmin(hazard, top)) > least_in_view * sum(widths * hazard)
  if (max(hazard) > tall_peak * level && enough_in_view) top else Inf
}

# Gives the top of the axis if any curve is cut off, or Inf.
cut_height <- function(parts, curves, logx) {
  ceilings <- unlist(Map(ceiling_of, parts, curves, logx))
  peaks <- vapply(parts, function(part) max(part$hazard, 0, na.rm = TRUE), numeric(1))
  if (any(ceilings < peaks)) max(pmin(ceilings, headroom * peaks)) else Inf
}

# Gives the highest point of each stretch above `top`, but for those close to a taller one. Each
# curve's labels have a `row` of their own, and `late` ones go to the left of their peaks.
cut_peaks <- function(fit, table, top) {
  above <- !is.na(table$hazard) & table$hazard > top
  curve <- curve_index(fit, table)
  stretches <- split(which(above), paste(curve, cumsum(!above))[above])
  rows <- vapply(stretches, function(i) i[which.max(table$hazard[i])], integer(1))
  rows <- rows[order(-table$hazard[rows])]
  kept <- integer()
  for (row in rows) {
    close <- abs(table$time[kept] - table$time[row]) < label_width * diff(range(table$time))
    if (!any(close & curve[kept] == curve[row])) kept <- c(kept, row)
  }
  peaks <- table[kept, ]
  peaks$label <- as.character(signif(peaks$hazard, 3))
  peaks$late <- peaks$time > mean(range(table$time))
  peaks$row <- curve_index(fit, peaks)
  peaks
}

# Marks where a curve leaves the top of the current plot, and writes the height of its peak.
label_cut_peaks <- function(fit, table, col) {
  top <- graphics::par("usr")[4]
  peaks <- cut_peaks(fit, table, top)
  if (nrow(peaks) > 0) {
    graphics::points(peaks$time, rep(top, nrow(peaks)), pch = 17, col = col[peaks$row], xpd = TRUE)
    graphics::text(
      peaks$time, top - 1.2 * peaks$row * graphics::strheight("0"), peaks$label,
      pos = ifelse(peaks$late, 2, 4), col = col[peaks$row], cex = 0.8
    )
  }
}

# Gives the heights of the peaks that are cut off as a layer of a ggplot, or NULL.
cut_peak_layer <- function(fit, table, top, mapping) {
  peaks <- cut_peaks(fit, table, top * (1 + rounding_error))
  if (nrow(peaks) > 0) {
    peaks$hazard <- top * (1.05 - 0.05 * peaks$row)
    peaks$side <- ifelse(peaks$late, 1.2, -0.2)
    place <- mapping(x = "time", y = "hazard", label = "label", hjust = "side")
    ggplot2::geom_text(place, peaks, size = 3, show.legend = FALSE)
  }
}
