#' A covariate's effect over its values, and a model's score
#'
#' `hazard_effect()` gives the hazard ratio of each value of a covariate against its median, and so
#' shows how the effect of `s(x)` bends. A factor, or a covariate with two values, is against its
#' first level. Any covariates that it interacts with are at their medians or commonest levels.
#'
#' `hazard_score()` says how well a model predicts some rows, and a higher score is better. The log
#' likelihood is the mean for a row, within the model's own follow-up. The concordance is Harrell's,
#' within strata, of the risks averaged over time.
#'
#' @param model The result of [hazard_regression()].
#' @param covariate The name of a variable of the model.
#' @param values By default its levels, or 101 values from its 1st to its 99th percentile.
#' @param time The time at which the ratios hold. By default they are averaged over time.
#' @param level The confidence level. By default that of the fit.
#' @param newdata A data frame with the model's variables, those of the response included.
#' @param method `"log_likelihood"` or `"concordance_index"`.
#' @return `hazard_effect()` gives a data frame with the columns `value`, `ratio`, `lower` and
#'   `upper`, which has `plot()`, `autoplot()` and `tidy()` methods. `hazard_score()` gives a
#'   number.
#' @examples
#' library(survival)
#' model <- hazard_regression(Surv(rfstime, status) ~ hormon + s(age) + s(nodes), gbsg)
#' plot(hazard_effect(model, "nodes"))
#' hazard_score(model, gbsg, "concordance_index")
#' @export
hazard_effect <- function(model, covariate, values = NULL, time = NULL, level = model$conf.int) {
  state <- state_of(model)
  data <- data_with(model$design, covariate)
  weights <- state$subjects$weights

  # The reference is one row in which each column has its median or its commonest level.
  typical <- data[1, , drop = FALSE]
  for (name in names(data)[vapply(data, function(x) is.null(dim(x)), TRUE)]) {
    typical[[name]] <- data[[name]][typical_row(data[[name]], weights)]
  }
  column <- as_native(data[[covariate]])
  defaults <- sort(unique(column))
  factors <- unlist(lapply(model$design$calls[names(model$design$factors)], all.vars))
  if (!is.numeric(column) || length(defaults) == 2 || covariate %in% factors) {
    typical[[covariate]] <- defaults[1]
  } else if (length(defaults) > most_listed_values) {
    ends <- column[quantile_rows(column, weights, c(0.01, 0.99))]
    defaults <- seq(ends[1], if (ends[2] > ends[1]) ends[2] else max(defaults), length.out = 101)
  }
  if (length(values) == 0) values <- defaults

  # Python compares each later row of the matrix with the first.
  rows <- typical[rep(1, length(values)), , drop = FALSE]
  rows[[covariate]] <- values
  x <- rbind(encode_new(model$design, typical)$x, encode_new(model$design, rows)$x)
  table <- python("effect", list(
    state = state, x = x, time = as_time(time, "time", model$time_unit),
    alpha = as_alpha(level, "level")
  ))
  structure(as_curves(cbind(value = values, table), NULL), covariate = covariate)
}

# Gives the rows that hold the weighted quantiles: for each share, the first in the order of `x` at
# which the cumulative weight reaches that share, to within rounding.
quantile_rows <- function(x, weights, shares) {
  rows <- order(x)
  totals <- cumsum(weights[rows])
  rows[findInterval(shares * max(totals) * (1 - rounding_error), totals, left.open = TRUE) + 1]
}

# Gives a row that holds the weighted median of `x`, or its commonest level.
typical_row <- function(x, weights) {
  x <- as_native(x)
  if (!is_categorical(x)) {
    return(quantile_rows(x, weights, 0.5))
  }
  match(names(which.max(tapply(weights, x, sum))), as.character(x))
}

#' @rdname hazard_effect
#' @export
hazard_score <- function(model, newdata, method = "log_likelihood") {
  state <- state_of(model)
  if (!is.data.frame(newdata)) fail("newdata must be a data frame")
  response <- stats::as.formula(call("~", model$formula[[2]], 1), parent.frame())
  extras <- extras_of(model$call, parent.frame())
  extras <- extras[!names(extras) %in% c("subset", "cluster", "id")]
  for (name in setdiff(all.vars(as.call(c(quote(list), response, extras))), names(newdata))) {
    if (NROW(get0(name, parent.frame())) > 1) {
      fail("the response reads ", name, ", which newdata lacks; fit with bare column names")
    }
  }
  read <- read_formula(response, newdata, extras, stats::na.fail, model$event, model$time_unit)
  # Surv() takes 1 for an event unless it sees a 2.
  if (isTRUE(model$last_code == 2 && read$last_code == 1)) read$columns$event_observed[] <- 0
  options <- list(state = state, method = method, weight_type = "frequency")
  python("score", c(read$columns, encode_new(model$design, newdata), options), row.names(newdata))
}

# Says whether s() is a function of the user's own, which then keeps its meaning.
has_own_s <- function(formula) {
  s <- if (inherits(formula, "formula")) get0("s", environment(formula), mode = "function")
  !is.null(s) && !isNamespace(environment(s))
}

# Gives the formula with each smooth written as s(x), which evaluates to just x, and with offset()
# stripped of any package's name.
with_plain_specials <- function(formula) {
  if (!inherits(formula, "formula") || length(formula) != 3) {
    return(formula)
  }
  own_s <- has_own_s(formula)
  if (is.call(formula[[3]])) formula[[3]] <- plain_call(formula[[3]], nested = FALSE, own_s)
  if (!own_s) environment(formula) <- list2env(list(s = as_line), parent = environment(formula))
  formula
}

# Rewrites one call of a formula, and the calls inside it, for with_plain_specials(). `nested` says
# that it lies within a function's arguments, and `own_s` that s() is the user's.
plain_call <- function(x, nested, own_s) {
  callee <- called_name(x)
  if (callee %in% c("pspline", if (!own_s) "s")) {
    if (nested) fail(callee, "() must be a term by itself")
    if (own_s) fail("pspline() is fitted as s(), so rename your own function s")
    return(plain_smooth(x))
  }
  if (callee == "offset") x[[1]] <- quote(offset)
  nested <- nested || !callee %in% c("+", "-", "*", ":", "/", "^", "(", "%in%")
  for (j in inner_calls(x)) x[[j]] <- plain_call(x[[j]], nested, own_s)
  x
}

# Gives s(x) for a call of s() or pspline(), with a warning if that drops any options.
plain_smooth <- function(x) {
  options <- names(x)[-(1:2)]
  more_covariates <- called_name(x) == "s" && sum(nzchar(options)) < length(x) - 2
  if (length(x) < 2 || "by" %in% options || more_covariates) {
    fail("s() takes one covariate. For an interaction with its line, write s(x) + z + x:z")
  }
  if (length(x) > 2) {
    caution("the options of ", deparse1(x), " are not used, since the data chooses its bend")
  }
  call("s", x[[2]])
}

# Stands for s() while the model frame is made. It gives x itself, since Python adds the bend.
as_line <- function(x) {
  x <- as_native(x)
  if (!is.numeric(x) || !is.null(dim(x))) fail("s() takes a column of numbers")
  x
}

# Gives the terms with s(x) counted as the main effect of x, so that the factors that interact with
# x are coded as they are beside x.
with_lines_as_margins <- function(terms, smooth) {
  factors <- attr(terms, "factors")
  lines <- intersect(sub("^s[(](.*)[)]$", "\\1", smooth), rownames(factors))
  if (length(lines) > 0) {
    with_lines <- stats::terms(stats::reformulate(c(lines, labels(terms))))
    coding <- attr(with_lines, "factors")[rownames(factors), , drop = FALSE]
    # A part is known by the variables in it, since its label may list them in another order.
    members <- function(x) apply(x > 0, 2, paste, collapse = "")
    attr(terms, "factors")[] <- coding[, match(members(factors), members(coding))]
  }
  terms
}

# Names the parts of the formula that are smooths. `smooth` says which of their variables are.
smooth_labels <- function(parts, smooth) {
  has_smooth <- colSums(parts[smooth, , drop = FALSE]) > 0
  if (any(colSums(parts)[has_smooth] > 1)) {
    fail("s() must be a term by itself. For an interaction with its line, write s(x) + z + x:z")
  }
  colnames(parts)[has_smooth]
}
