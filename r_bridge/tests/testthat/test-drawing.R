fit <- lung_fit(time_unit = "days")

# The arguments of each call to the graphics engine, under the name of its routine.
drawn <- function(draw) {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  grDevices::dev.control("enable")
  draw
  calls <- lapply(grDevices::recordPlot()[[1]], function(entry) as.list(entry[[2]]))
  calls <- Filter(function(call) is.list(call[[1]]) && !is.null(call[[1]]$name), calls)
  split(lapply(calls, `[`, -1), vapply(calls, function(call) call[[1]]$name, ""))
}

curves_in <- function(calls) {
  lines <- Filter(function(call) call[[2]] == "l", calls$C_plotXY)
  lapply(lines, function(call) {
    c(call[[1]][c("x", "y")], list(lty = call[[4]], col = call[[5]], lwd = call[[8]]))
  })
}

field <- function(items, name) unlist(lapply(items, `[[`, name), use.names = FALSE)

# The lower edges of all polygons, and then their upper edges.
shaded_in <- function(calls) {
  heights <- lapply(calls$C_polygon, function(call) matrix(call[[2]], ncol = 2))
  c(lapply(heights, function(y) y[, 1]), lapply(heights, function(y) rev(y[, 2])))
}

test_that("plot() draws each curve with its interval, in view", {
  calls <- drawn(plot(fit))
  expected <- lung_limits()
  expect_equal(field(curves_in(calls), "x"), rep(lung_times, 2))
  expect_values(field(curves_in(calls), "y"), expected$hazard)
  expect_values(shaded_in(calls), expected[-1])
  expect_length(unique(field(curves_in(calls), "col")), 2)
  window <- calls$C_plot_window[[1]]
  expect_equal(unname(window[1:3]), list(c(50, 500), c(0, max(expected$upper)), ""))
  expect_equal(unlist(calls$C_title[[1]][3:4]), c("Time (days)", "Hazard per day"))
})

test_that("plot() takes band, per, crude and conf.int", {
  edges <- c(50, 200.5, 500)
  calls <- drawn(plot(fit, band = TRUE, per = 100, crude = edges, legend = FALSE))
  expected <- 100 * lung_limits(band = TRUE)
  expect_values(field(curves_in(calls), "y"), expected$hazard)
  expect_values(shaded_in(calls), expected[-1])
  steps <- calls$C_segments[[1]]
  expect_values(steps[c(1, 3)], list(rep(edges[-3], 2), rep(edges[-1], 2)))
  expect_values(steps[c(2, 4)], rep(100 * lung_rates(edges), 2))
  expect_equal(steps$col, rep(field(curves_in(calls), "col"), each = 2))
  bare <- drawn(plot(fit, conf.int = FALSE, legend = FALSE, at_risk = FALSE, log = "y"))
  expect_length(c(bare$C_polygon, bare$C_segments, bare$C_text, bare$C_mtext), 0)
  expect_length(drawn(plot(fit, crude = TRUE))$C_segments[[1]][[1]], 10 + 7)
})

test_that("plot() takes the usual graphical arguments", {
  calls <- drawn(plot(
    fit,
    log = "y", col = c("red", "blue"), lty = 2:3, lwd = 4, xlim = c(100, 300),
    ylim = c(1e-4, 0.1), xlab = "X", ylab = "Y", main = "M"
  ))
  expect_equal(unname(calls$C_plot_window[[1]][1:3]), list(c(100, 300), c(1e-4, 0.1), "y"))
  expect_equal(unlist(calls$C_title[[1]][1:4]), c("M", "X", "Y"))
  styles <- lapply(c("col", "lty", "lwd"), field, items = curves_in(calls))
  expect_equal(styles, list(c("red", "blue"), 2:3, c(4, 4)))
  expect_values(drawn(plot(fit, log = "y"))$C_plot_window[[1]][[2]], range(lung_limits()))
})

test_that("the legend goes where it is told, or away from the peak", {
  place <- function(...) {
    text <- drawn(plot(fit, ...))$C_text[[1]]
    expect_equal(text[[2]], c("sex=1", "sex=2"))
    c(right = text[[1]]$x[1] > 275, top = text[[1]]$y[1] > 0.003)
  }
  expect_equal(place(legend = "bottomright"), c(right = TRUE, top = FALSE))
  late <- rep(lung_times, 2)[which.max(lung_limits()$hazard)] > 275
  expect_equal(place(), c(right = !late, top = TRUE))
})

test_that("the numbers at risk are survfit's, and shown by default only for strata", {
  ticks <- seq(100, 500, by = 100)
  written <- field(drawn(plot(fit))$C_mtext, 1)
  counts <- matrix(summary(lung_sets, ticks)$n.risk, 5)
  expect_equal(written, c("At risk", "sex=1", counts[, 1], "sex=2", counts[, 2]))
  all <- lung_fit(Surv(time, status) ~ 1)
  expect_null(drawn(plot(all))$C_mtext)
  expect_equal(field(drawn(plot(all, at_risk = TRUE))$C_mtext, 1), c("At risk", rowSums(counts)))
})

test_that("lines() takes conf.int, band, per and styles", {
  added <- function(...) {
    drawn({
      plot(c(0, 500), c(0, 1), type = "n")
      lines(fit, ...)
    })
  }
  expect_values(field(curves_in(added()), "y"), lung_limits()$hazard)
  expect_null(added()$C_polygon)
  expect_values(shaded_in(added(conf.int = TRUE)), lung_limits()[-1])
  calls <- added(band = TRUE, per = 10, col = "red", lty = 2:3, lwd = c(1, 5), lend = 2)
  expect_values(shaded_in(calls), 10 * lung_limits(band = TRUE)[-1])
  styles <- lapply(c("col", "lty", "lwd"), field, items = curves_in(calls))
  expect_equal(styles, list(c("red", "red"), 2:3, c(1, 5)))
  expect_equal(calls$C_plotXY[[2]]$lend, 2)
})

test_that("a contrast is drawn in order of time, around its null value", {
  men <- limited(lung_sets[1], lung_times)
  women <- limited(lung_sets[2], lung_times)
  calls <- drawn(plot(hazard_ratio(fit, times = rev(lung_times))))
  expect_values(list(curves_in(calls)[[1]]$y, shaded_in(calls)), ratio_of(women, men))
  expect_equal(list(calls$C_abline[[1]][[3]], calls$C_plot_window[[1]][[3]]), list(1, "y"))

  difference <- hazard_difference(fit, per = 1000)
  calls <- drawn(plot(difference, ylim = c(-9, 9), col = "red", lwd = 5, main = "M"))
  curve <- curves_in(calls)[[1]]
  expect_values(list(curve$y, shaded_in(calls)), 1000 * difference_of(women, men))
  expect_equal(curve[c("col", "lwd")], list(col = "red", lwd = 5))
  expect_equal(calls$C_abline[[1]][[3]], 0)
  expect_equal(unname(calls$C_plot_window[[1]][2:3]), list(c(-9, 9), ""))
  label <- "Hazard difference per 1,000 person-days, sex=2 against sex=1"
  expect_equal(unlist(calls$C_title[[1]][1:4]), c("M", "Time (days)", label))

  calls <- drawn(plot(hazard_ratio(fit), log = "", xlab = "X", ylab = "Y"))
  expect_equal(unlist(c(calls$C_plot_window[[1]][3], calls$C_title[[1]][3:4])), c("", "X", "Y"))
})

test_that("autoplot() takes conf.int, band, per, crude, log and a line's options", {
  edges <- c(50, 200.5, 500)
  plot <- ggplot2::autoplot(fit, band = TRUE, per = 100, crude = edges, linetype = 3)
  layers <- ggplot2::ggplot_build(plot)$data
  expected <- 100 * lung_limits(band = TRUE)
  expect_values(layers[[1]][c("ymin", "ymax")], expected[-1])
  expect_values(layers[[2]][c("y", "yend")], rep(100 * lung_rates(edges), 2))
  expect_values(layers[[3]]$y, expected$hazard)
  expect_equal(unique(layers[[3]]$linetype), 3)
  expect_length(unique(layers[[3]]$colour), 2)
  expect_equal(plot$labels$y, "Hazard per 100 person-days")
  layers <- ggplot2::ggplot_build(ggplot2::autoplot(fit, conf.int = FALSE, log = "y"))$data
  expect_values(lapply(layers, `[[`, "y"), log10(lung_limits()$hazard))
})

test_that("a smooth peak that holds most of the events is shown whole", {
  remission <- transform(myeloid, time = pmin(crtime, futime, na.rm = TRUE), cr = !is.na(crtime))
  fit <- suppressWarnings(kernel_hazard(Surv(time, cr) ~ 1, remission))
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  plot(fit)
  expect_gt(graphics::par("usr")[4], max(hazard_of(fit)))
})

test_that("a log axis of time starts with the first events", {
  set.seed(1)
  fit <- kernel_hazard(c(0.003 + rexp(200, 20), 80 * rweibull(3000, 6)))
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  plot(fit, log = "xy")
  expect_lt(10^graphics::par("usr")[1], 0.004)
})
