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
  typical <- data[1, , drop = FALSE]
  for (name in names(data)[vapply(data, function(x) is.null(dim(x)), TRUE)]) {
    typical[[name]] <- data[[name]][typical_row(data[[name]], weights)]
  }
  column <- as_native(data[[covariate]])
  usual <- sort(unique(column))
  factors <- unlist(lapply(model$design$calls[names(model$design$factors)], all.vars))
  if (!is.numeric(column) || length(usual) == 2 || covariate %in% factors) {
    typical[[covariate]] <- usual[1]
  } else if (length(usual) > 6) {
    ends <- column[quantile_rows(column, weights, c(0.01, 0.99))]
    usual <- seq(ends[1], if (ends[2] > ends[1]) ends[2] else max(usual), length.out = 101)
  }
  if (length(values) == 0) values <- usual
  rows <- typical[rep(1, length(values)), , drop = FALSE]
  rows[[covariate]] <- values
  x <- rbind(encode_new(model$design, typical)$x, encode_new(model$design, rows)$x)
  table <- python("effect", list(
    state = state, x = x, time = as_time(time, "time", model$time_unit),
    alpha = as_alpha(level, "level")
  ))
  structure(as_curves(cbind(value = values, table), NULL), covariate = covariate)
}

quantile_rows <- function(x, weights, shares) {
  rows <- order(x)
  totals <- cumsum(weights[rows])
  rows[findInterval(shares * max(totals) * (1 - 1e-9), totals, left.open = TRUE) + 1]
}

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

# Whether s() is a function of the user's own, which then keeps its meaning.
has_own_s <- function(formula) {
  found <- if (inherits(formula, "formula")) get0("s", environment(formula), mode = "function")
  !is.null(found) && !isNamespace(environment(found))
}

# The formula with each smooth written as s(x), which gives just x, and with a bare offset().
with_plain_specials <- function(formula) {
  if (!inherits(formula, "formula") || length(formula) != 3) {
    return(formula)
  }
  own <- has_own_s(formula)
  if (is.call(formula[[3]])) formula[[3]] <- plain_call(formula[[3]], FALSE, own)
  if (!own) environment(formula) <- list2env(list(s = as_line), parent = environment(formula))
  formula
}

# `inside` says that the call is within one of a function, and `own` that s() is the user's.
plain_call <- function(x, inside, own) {
  head <- head_of(x)
  if (head %in% c("pspline", if (!own) "s")) {
    if (inside) fail(head, "() must be a term by itself")
    if (own) fail("pspline() is fitted as s(), so rename your own function s")
    return(plain_smooth(x))
  }
  if (head == "offset") x[[1]] <- quote(offset)
  inside <- inside || !head %in% c("+", "-", "*", ":", "/", "^", "(", "%in%")
  for (j in seq_along(x)[-1][vapply(as.list(x)[-1], is.call, TRUE)]) {
    x[[j]] <- plain_call(x[[j]], inside, own)
  }
  x
}

plain_smooth <- function(x) {
  options <- names(x)[-(1:2)]
  more_covariates <- head_of(x) == "s" && sum(nzchar(options)) < length(x) - 2
  if (length(x) < 2 || "by" %in% options || more_covariates) {
    fail("s() takes one covariate. For an interaction with its line, write s(x) + z + x:z")
  }
  if (length(x) > 2) {
    caution("the options of ", deparse1(x), " are not used, since the data chooses its bend")
  }
  call("s", x[[2]])
}

as_line <- function(x) {
  x <- as_native(x)
  if (!is.numeric(x) || !is.null(dim(x))) fail("s() takes a column of numbers")
  x
}

# s(x) is the main effect of x, so the factors that interact with x are coded as they are beside x.
with_lines_as_margins <- function(terms, smooth) {
  factors <- attr(terms, "factors")
  lines <- intersect(sub("^s[(](.*)[)]$", "\\1", smooth), rownames(factors))
  if (length(lines) > 0) {
    plain <- stats::terms(stats::reformulate(c(lines, labels(terms))))
    inside <- attr(plain, "factors")[rownames(factors), , drop = FALSE]
    codes <- function(x) apply(x > 0, 2, paste, collapse = "")
    attr(terms, "factors")[] <- inside[, match(codes(factors), codes(inside))]
  }
  terms
}

# The parts of the formula that are smooths. `smooth` says which of their variables are.
smooth_labels <- function(parts, smooth) {
  own <- colSums(parts[smooth, , drop = FALSE]) > 0
  if (any(colSums(parts)[own] > 1)) {
    fail("s() must be a term by itself. For an interaction with its line, write s(x) + z + x:z")
  }
  colnames(parts)[own]
}
