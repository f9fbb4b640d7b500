#' Where a hazard rises or falls
#'
#' Gives the stretches of time that hold a significant rise or fall of the hazard. For each curve,
#' the method keeps the chance of any false row below `1 - level`, whatever the true shape. With
#' rounded times, that needs the right `rounding` and `censored_at`. A
#' rise that is followed by a fall is therefore evidence of a peak. An empty table does not show
#' that the hazard is constant.
#'
#' @param fit The result of [kernel_hazard()] or [life_table_hazard()].
#' @param level The confidence level. By default that of the fit.
#' @return A data frame with `strata` (if any), `start`, `end` and `direction`, which is `"rising"`
#'   or `"falling"`.
#' @references Dumbgen, L. and Spokoiny, V. G. (2001). Multiscale testing of qualitative hypotheses.
#'   Annals of Statistics 29, 124-152.
#' @examples
#' fit <- kernel_hazard(survival::Surv(rtime, recur) ~ 1, data = survival::rotterdam)
#' hazard_trends(fit)
#' plot(fit, trends = TRUE)
#' @export
hazard_trends <- function(fit, level = fit$conf.int) {
  check_fit(fit)
  alpha <- as_alpha(level, "level")
  by_stratum(fit, function(curve) python("trends", list(state = curve$state, alpha = alpha)))
}

#' Jumps, peaks, cycles and spikes
#'
#' Lists what the default estimator has found beside the smooth part of the hazard. A broad hump
#' need not be among them, and an empty table does not show that there are none.
#'
#' @param fit The result of [kernel_hazard()], [life_table_hazard()] or [hazard_regression()].
#' @return A data frame with a row for each feature whose `probability` is at least 0.5, and with
#'   `strata` if there are any. `kind` is `"jump"`, `"peak"`, `"cycle"` or `"spike"`. `at`, `lower`
#'   and `upper` are a jump's time or a cycle's period, with 95% limits. For a peak they are its
#'   top, and the stretch in which it adds at least half as much as there. For a spike they are the
#'   middle and the ends of its period. `ratio` is the hazard after the jump, or at the top of the
#'   others, over the hazard that there would be without the feature.
#'
#'   A regression's table begins with `covariate`, after `cause` if there are several. A term's
#'   `ratio` is the factor by which its hazard ratio for one unit changes, so a peak with a ratio
#'   below 1 is a dip. The rows of `"(baseline)"` are about the hazard at the mean covariates of
#'   those at risk, and each stratum has its own.
#' @examples
#' data <- simulate_hazard(function(t) 0.1 + 0.2 * (t > 3), 3000, horizon = 10, seed = 0)
#' fit <- kernel_hazard(survival::Surv(time, status) ~ 1, data = data)
#' hazard_features(fit)
#' plot(fit, features = TRUE)
#' @export
hazard_features <- function(fit) {
  if (inherits(fit, "cause_regressions")) {
    return(by_cause(fit, hazard_features))
  }
  if (inherits(fit, "hazard_regression")) {
    labels <- as.list(as_utf8(as.character(fit$design$strata)))
    return(python("model_features", list(state = state_of(fit), labels = labels)))
  }
  check_fit(fit)
  by_stratum(fit, function(curve) python("features", list(state = curve$state)))
}

# The height of one line of marks, as a share of the plot's.
mark_line <- 0.05
# A curve with more features of one kind than this has no room for their names.
most_named_features <- 4

# Gives a row for each trend within the range, with its height as a share of the plot's. Each curve
# has two lines from the bottom up: one for its falls, and one for its rises.
trend_marks <- function(fit, xlim) {
  marks <- hazard_trends(fit)
  rising <- marks$direction == "rising"
  marks$curve <- curve_index(fit, marks)
  marks$height <- mark_line * (2 * (marks$curve - 1) + ifelse(rising, 1.5, 0.5))
  marks$label <- ifelse(rising, " rises", " falls")
  marks$start <- pmax(marks$start, xlim[1])
  marks$end <- pmin(marks$end, xlim[2])
  marks[marks$end > marks$start, ]
}

# Gives a row for each feature within the range, as trend_marks() does. Each curve has two lines
# from the top down. The second is for cycles, which have no place, and so are only named.
feature_marks <- function(fit, xlim) {
  marks <- hazard_features(fit)
  cycles <- marks$kind == "cycle"
  marks$curve <- curve_index(fit, marks)
  marks$height <- 1 - mark_line * (2 * (marks$curve - 1) + ifelse(cycles, 2.2, 1.2))
  n_of_kind <- stats::ave(marks$at, marks$curve, marks$kind, FUN = length)
  marks$label <- ifelse(n_of_kind > most_named_features, "", paste0(" ", marks$kind))
  marks$label[cycles] <- paste(" cycle of", signif(marks$at[cycles], 3))
  marks$start <- ifelse(cycles, xlim[1], pmax(marks$lower, xlim[1]))
  marks$end <- ifelse(cycles, xlim[1], pmin(marks$upper, xlim[2]))
  marks[marks$end >= marks$start, ]
}

# Gives the marks that were asked for, in one data frame, or NULL if there is none.
conclusion_marks <- function(fit, xlim, trends, features) {
  columns <- c(if (!is.null(fit$strata)) "strata", "curve", "start", "end", "height", "label")
  marks <- rbind(
    if (trends) trend_marks(fit, xlim)[columns],
    if (features) feature_marks(fit, xlim)[columns]
  )
  if (NROW(marks) > 0) marks
}

# Draws the marks of trends and features on the current plot.
add_marks <- function(fit, xlim, col, trends, features) {
  marks <- conclusion_marks(fit, xlim, trends, features)
  if (!is.null(marks)) {
    y <- graphics::grconvertY(marks$height, "npc")
    col <- col[marks$curve]
    graphics::segments(marks$start, y, marks$end, col = col, lwd = 2)
    graphics::text(marks$start, y, marks$label, adj = c(0, -0.4), col = col, cex = 0.8)
  }
}

# Gives the marks as layers of a ggplot. `key` names the column that sets their colours, if any.
mark_layers <- function(marks, ylim, logged, key) {
  if (!is.null(marks)) {
    marks$y <- if (logged) {
      ylim[1] * (ylim[2] / ylim[1])^marks$height
    } else {
      ylim[1] + marks$height * diff(ylim)
    }
    bars <- aes_of(x = "start", xend = "end", y = "y", yend = "y", colour = key)
    words <- aes_of(x = "start", y = "y", label = "label", colour = key)
    list(
      ggplot2::geom_segment(bars, marks),
      ggplot2::geom_text(words, marks, hjust = 0, vjust = -0.4, size = 3, show.legend = FALSE)
    )
  }
}

#' The cumulative incidence of competing causes
#'
#' Gives the probability of each cause by each time, by Aalen and Johansen's estimator. The estimate
#' and its limits are those of [survival::survfit()], except that weights count as identical rows
#' unless the fit has `weight_type = "sampling"`. Each subject must end at its first event. If
#' the events lie in intervals that overlap, it comes from the smooth hazards of all the causes.
#'
#' @param fit The result of [kernel_hazard()] for a multi-state response, whose status is a factor.
#' @param times Times. By default the start, and each time at which an event of any cause happened.
#' @param level The confidence level. By default that of the fit.
#' @return A data frame with `strata` (if any), `time`, `incidence`, `lower` and `upper`. It has
#'   `plot()`, `autoplot()` and `tidy()` methods.
#' @references Aalen, O. O. and Johansen, S. (1978). An empirical transition matrix for non-
#'   homogeneous Markov chains based on censored observations. Scandinavian Journal of Statistics 5,
#'   141-150.
#' @examples
#' data <- transform(survival::pbc, state = factor(status, 0:2, c("none", "transplant", "death")))
#' fit <- kernel_hazard(survival::Surv(time, state) ~ 1, data, cause = c("transplant", "death"))
#' cumulative_incidence(fit, times = 365.25 * c(5, 10))
#' plot(cumulative_incidence(fit))
#' @export
cumulative_incidence <- function(fit, times = NULL, level = fit$conf.int) {
  check_fit(fit)
  if (has_background(fit)) fail("for the crude chances of death, use predict(type = 'incidence')")
  if (is.null(fit$competing)) {
    fail(
      "cumulative incidence needs a fit to a multi-state response, whose status is a factor. If ",
      "this is such a fit that release 0.1 saved, fit it again"
    )
  }
  options <- list(times = as_time(times, "times", fit$time_unit), alpha = as_alpha(level, "level"))
  table <- by_stratum(fit, function(curve) {
    curves <- Filter(function(other) other$sample == curve$sample, fit$curves)
    causes <- unlist(lapply(curves, `[[`, "cause"))
    sample <- list(
      states = unname(lapply(curves, `[[`, "state")), rows = fit$competing[[curve$sample]],
      causes = causes, place = match(curve$cause, causes)
    )
    python("incidence", c(sample, options))
  })
  as_curves(table, fit$time_unit)
}
