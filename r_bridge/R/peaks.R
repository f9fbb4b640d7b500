# Keeping a tall spike from flattening the rest of a plot. The rule is that of the Python package's
# `_report/peaks.py`, repeated here because plotting needs no Python.

# The curves as they are drawn: with both sides of each spike, which the fit's times could miss.
drawn_table <- function(fit, band, per) {
  fit$curves <- lapply(curves_of(fit), function(curve) {
    curve[names(curve$drawn)] <- curve$drawn
    curve
  })
  as.data.frame(fit, band = band, per = per)
}

# The height at which to cut off the drawn `part` of one curve, or Inf.
ceiling_of <- function(part, curve, logx = FALSE) {
  part <- part[is.finite(part$hazard) & (part$time > 0 | !logx), ]
  if (nrow(part) < 3) {
    return(Inf)
  }
  steps <- diff(if (logx) log(part$time) else part$time)
  spans <- (c(steps[1], steps) + c(steps, steps[length(steps)])) / 2
  y <- part$hazard
  events <- y * spans * (if (logx) part$time else 1) * at_risk(curve, part$time)
  spikes <- curve$state$fit$model$state$curve$spikes
  passed <- findInterval(part$time, as.numeric(spikes$ends), left.open = TRUE)
  spiked <- findInterval(part$time, as.numeric(spikes$starts)) > passed
  level_with <- function(amounts, share) {
    sort(y)[which(cumsum(amounts[order(y)]) >= share * sum(amounts))[1]]
  }
  level <- max(level_with(spans, 0.9), level_with(events * !spiked, 0.501))
  in_view <- sum(spans * pmin(y, 3 * level)) > 0.05 * sum(spans * y)
  if (max(y) > 15 * level && in_view) 3 * level else Inf
}

# The top of the axis if any curve is cut off, or Inf.
cut_height <- function(parts, curves, logx) {
  ceilings <- unlist(Map(ceiling_of, parts, curves, logx))
  peaks <- vapply(parts, function(part) max(part$hazard, 0, na.rm = TRUE), numeric(1))
  if (any(ceilings < peaks)) max(pmin(ceilings, headroom * peaks)) else Inf
}

# The highest point of each stretch above `top`, but for those close to a taller one.
cut_peaks <- function(fit, table, top) {
  above <- !is.na(table$hazard) & table$hazard > top
  curve <- curve_index(fit, table)
  stretches <- split(which(above), paste(curve, cumsum(!above))[above])
  rows <- vapply(stretches, function(i) i[which.max(table$hazard[i])], integer(1))
  rows <- rows[order(-table$hazard[rows])]
  kept <- integer()
  for (row in rows) {
    close <- abs(table$time[kept] - table$time[row]) < 0.1 * diff(range(table$time))
    if (!any(close & curve[kept] == curve[row])) kept <- c(kept, row)
  }
  peaks <- table[kept, ]
  peaks$label <- as.character(signif(peaks$hazard, 3))
  peaks$late <- peaks$time > mean(range(table$time))
  peaks$row <- curve_index(fit, peaks)
  peaks
}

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

cut_peak_layer <- function(fit, table, top, mapping) {
  peaks <- cut_peaks(fit, table, top * (1 + 1e-9))
  if (nrow(peaks) > 0) {
    peaks$hazard <- top * (1.05 - 0.05 * peaks$row)
    peaks$side <- ifelse(peaks$late, 1.2, -0.2)
    place <- mapping(x = "time", y = "hazard", label = "label", hjust = "side")
    ggplot2::geom_text(place, peaks, size = 3, show.legend = FALSE)
  }
}
