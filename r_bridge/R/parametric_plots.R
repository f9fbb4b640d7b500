# Parametric models over the smooth hazard, with a panel for each stratum.

model_colours <- c("#999999", "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00")
model_dashes <- c(3, 1, 2, 4, 2, 4, 1)
# This shades the times beyond follow-up.
beyond_colour <- "#FDF3DC"

# Gives a list for each stratum, with its `smooth` hazard, its `models`' hazards, the `top` of its y
# axis and the `end` of its follow-up.
panels_of <- function(x, until, per) {
  check_format(x)
  options <- list(state = x$state, until = as_time(until, "until", x$time_unit), per = per)
  lapply(python("parametric_curves", options), function(panel) {
    panel$models <- with_factor_keys(panel$models)
    panel
  })
}

# Gives the top of the y axis that all panels share.
height_of <- function(panels) 1.05 * max(vapply(panels, `[[`, numeric(1), "top"))

#' @rdname compare_parametric
#' @export
plot.parametric_models <- function(x, until = NULL, per = 1, legend = NULL, ylim = NULL,
                                   xlab = time_label(x$time_unit),
                                   ylab = rate_label(x$label, per, x$time_unit), ...) {
  panels <- panels_of(x, until, per)
  if (is.null(ylim)) ylim <- c(0, height_of(panels))
  if (length(panels) > 1 && all(graphics::par("mfrow") == 1)) {
    grid <- panel_grid(length(panels))
    if (is.null(legend)) legend <- "outside"
    old <- graphics::par(mfrow = grid, mar = c(4, 4, 2, 1), oma = c(0, 0, 0, 0))
    on.exit(graphics::par(old))
    if (identical(legend, "outside")) { # five letters' width is for the legend's lines
      names <- c("Smooth hazard", as.character(unique(panels[[1]]$models$model)))
      width <- max(graphics::strwidth(paste0("MMMMM", names), "inches", cex = 0.8))
      graphics::par(omi = c(0, 0, 0, width))
    }
  }
  for (k in seq_along(panels)) {
    times <- range(panels[[k]]$smooth$time, panels[[k]]$models$time)
    graphics::plot(times, ylim, type = "n", xlab = xlab, ylab = ylab, xaxs = "i", ...)
    if (!"main" %in% ...names()) graphics::title(x$strata[k])
    draw_models(panels[[k]], if (k == length(panels)) legend else FALSE)
  }
  invisible(x)
}

# Draws one panel: the shade beyond follow-up, the smooth hazard, the models and any legend.
draw_models <- function(panel, legend) {
  last <- max(panel$models$time)
  beyond <- last > panel$end
  if (beyond) {
    ends <- graphics::grconvertY(0:1, "npc")
    graphics::rect(panel$end, ends[1], last, ends[2], col = beyond_colour, border = "grey40")
  }
  draw_parts(list(panel$smooth), "hazard", shaded = TRUE, col = "black", lty = 1, lwd = 3)
  parts <- split(panel$models, panel$models$model)
  style <- draw_parts(parts, "hazard", shaded = FALSE, model_colours, model_dashes, lwd = 1.8)
  place <- list(c(legend, "topright")[1], bg = "#FFFFFFCC", box.col = NA, inset = 0.01)
  if (identical(legend, "outside")) {
    corner <- list(graphics::grconvertX(1, "nic"), graphics::grconvertY(0.5, "nic"))
    place <- c(corner, yjust = 0.5, xpd = NA, bty = "n")
  }
  if (!isFALSE(legend)) {
    do.call(graphics::legend, c(place, list(
      legend = c("Smooth hazard", names(parts), if (beyond) "Extrapolation"), cex = 0.8,
      col = c("black", style$col, "#F5DFAE"), lty = c(1, style$lty, 1), lwd = c(3, style$lwd, 8)
    )))
  }
}

#' @rdname compare_parametric
#' @exportS3Method ggplot2::autoplot
autoplot.parametric_models <- function(object, # nolint: object_name_linter. A method of ggplot2.
                                       until = NULL, per = 1, ...) {
  refuse_dots(..., valid = "until and per")
  panels <- panels_of(object, until, per)
  groups <- c(object$strata, "")[seq_along(panels)]
  joined <- function(part) {
    with_factor_keys(do.call(rbind, Map(cbind, group = groups, lapply(panels, part))))
  }
  smooth <- joined(function(x) x$smooth)
  models <- joined(function(x) x$models)
  beyond <- joined(function(x) data.frame(end = x$end, last = max(x$models$time)))
  beyond$fill <- "Extrapolation"
  ylab <- rate_label(object$label, per, object$time_unit)
  styles <- function(values) rep_len(values, nlevels(models$model))
  ggplot2::ggplot(smooth) + list(
    ggplot2::geom_rect(
      aes_of(xmin = "end", xmax = "last", fill = "fill"), beyond[beyond$last > beyond$end, ],
      ymin = -Inf, ymax = Inf
    ),
    limits_layer(key = NULL, logged = FALSE),
    ggplot2::geom_line(aes_of(x = "time", y = "hazard"), linewidth = 1, na.rm = TRUE),
    ggplot2::geom_line(
      aes_of(x = "time", y = "hazard", colour = "model", linetype = "model"), models,
      na.rm = TRUE
    ),
    ggplot2::scale_fill_manual(NULL, values = beyond_colour),
    ggplot2::scale_colour_manual(values = styles(model_colours)),
    ggplot2::scale_linetype_manual(values = styles(model_dashes)),
    if (length(panels) > 1) ggplot2::facet_wrap("group"),
    ggplot2::coord_cartesian(ylim = c(0, height_of(panels))),
    ggplot2::labs(x = time_label(object$time_unit), y = ylab)
  )
}
