# A regression's design: how rows of data become its terms and strata, kept as plain data.

learn_design <- function(read) {
  kinds <- read$kinds
  used <- kinds %in% c("covariate", "strata", "offset")
  factors <- attr(read$terms, "factors")
  if (!any(kinds == "covariate")) fail("there are no covariates; for groups use kernel_hazard()")
  if (any(colSums(factors[kinds == "cluster", , drop = FALSE]) > 0 & colSums(factors > 0) > 1)) {
    fail("cluster() cannot be part of an interaction")
  }
  calls <- as.list(attr(read$terms, "predvars"))[-1][used]
  smooth <- isTRUE(read$smooth) & vapply(calls, head_of, "") == "s"
  calls[smooth] <- lapply(calls[smooth], `[[`, 2)
  calls <- stats::setNames(lapply(calls, frozen, read), names(read$frame)[which(used)])
  labels <- colnames(factors)[colSums(factors[kinds == "covariate", , drop = FALSE]) > 0]
  parts <- factors[used, labels, drop = FALSE] > 0
  in_terms <- rowSums(parts) > 0
  refuse_many_terms(read$frame[names(calls)], parts)
  frame <- Map(keep_contrasts, read$frame[names(calls)], names(calls))
  for (name in names(calls)[kinds[used] == "covariate" & vapply(frame, nlevels, 1L) == 1]) {
    fail(name, " is the same in every row, so it has no effect; drop it")
  }
  design <- c(
    list(calls = calls, labels = labels, by = names(calls)[kinds[used] == "strata"]),
    list(factors = lapply(Filter(is.factor, frame[in_terms]), `[`, 0)),
    variables_of(calls, read)
  )
  design$offsets <- names(calls)[kinds[used] == "offset"]
  design$smooth <- smooth_labels(parts, smooth)
  design$margins <- rownames(parts)[in_terms & kinds[used] == "strata"]
  if (length(design$by) > 0) design$strata <- levels(strata_of(design, frame))
  own <- tryCatch(evaluate(design, design$data), error = function(e) NULL)
  design$unstable <- changed(read$frame[names(calls)], own)
  design$totals <- totals_of(own)
  for (name in unlist(lapply(calls[vapply(frame, is.factor, TRUE)], all.vars))) {
    refuse_long_ids(design$data[[name]], name)
  }
  x <- design_matrix(design, read$frame[1, , drop = FALSE])
  if (ncol(x) > most_terms) fail_on_terms(ncol(x))
  c(design, list(terms = colnames(x), assign = attr(x, "assign"), contrasts = attr(x, "contrasts")))
}

# The call with each summary of the data in it, such as mean(age), replaced by its value.
frozen <- function(call, read) {
  if (!is.call(call) || head_of(call) %in% c("function", "::", ":::", "~", "$", "quote")) {
    return(call)
  }
  for (j in seq_along(call)[-1][vapply(as.list(call)[-1], is.call, TRUE)]) {
    value <- tryCatch(eval(call[[j]], read$data, environment(read$terms)), error = function(e) NULL)
    summary <- is.atomic(value) && length(value) > 0 && NROW(value) != read$count
    call[[j]] <- if (summary) value else frozen(call[[j]], read)
  }
  call
}

# A function of the user's own, with just the objects that it uses in place of its environment.
portable <- function(f, seen = character()) {
  if (!is.function(f) || is.primitive(f) || isNamespace(environment(f))) {
    return(f)
  }
  used <- unlist(lapply(c(as.list(formals(f)), body(f)), function(x) all.names(x)))
  names <- setdiff(used, c(names(formals(f)), seen))
  values <- lapply(stats::setNames(nm = names), get0, environment(f))
  basic <- vapply(names, function(name) identical(values[[name]], get0(name, baseenv())), TRUE)
  values <- lapply(values[!basic], portable, c(seen, names))
  environment(f) <- list2env(values, parent = globalenv())
  utils::removeSource(f)
}

# Text, logicals and factors as factors without unused levels. factor() would drop the contrasts.
keep_contrasts <- function(x, name) {
  if (!is_categorical(x) || (is.factor(x) && all(levels(x) %in% x))) {
    return(x)
  }
  contrasts <- attr(x, "contrasts")
  if (!is.null(contrasts) && !is.character(contrasts)) {
    fail(
      name, " has contrasts that include its unused level ", quoted(setdiff(levels(x), x)[1]),
      "; use droplevels(), and then set the contrasts"
    )
  }
  structure(factor(x), contrasts = contrasts)
}

is_categorical <- function(x) is.character(x) || is.logical(x) || is.factor(x)

most_terms <- 200

# `parts` says which of the frame's variables are in each part of the formula.
refuse_many_terms <- function(frame, parts) {
  width <- function(x) if (is_categorical(x)) length(unique(x)) - 1 else NCOL(x)
  widths <- vapply(frame, width, numeric(1))
  counts <- apply(parts, 2, function(inside) prod(widths[inside]))
  if (sum(counts) > most_terms) {
    widest <- if (max(counts) > 1) paste0(": ", names(which.max(counts)), " gives ", max(counts))
    fail_on_terms(sum(counts), widest)
  }
}

# Splines and the like are tried on a few rows, before each of their columns is made for all.
refuse_wide_calls <- function(terms, kinds, data) {
  if (!is.data.frame(data) || nrow(data) <= 10 * most_terms || !any(kinds == "covariate")) {
    return(invisible())
  }
  some <- data[round(seq(1, nrow(data), length.out = 2 * most_terms)), , drop = FALSE]
  first_row <- function(call) {
    value <- tryCatch(suppressWarnings(eval(call, some, environment(terms))), error = identity)
    matrix(0, 1, if (is.matrix(value)) ncol(value) else 1)
  }
  used <- kinds == "covariate"
  parts <- attr(terms, "factors")[used, , drop = FALSE] > 0
  calls <- as.list(attr(terms, "variables"))[-1][used]
  refuse_many_terms(lapply(calls, first_row), parts[, colSums(parts) > 0, drop = FALSE])
}

fail_on_terms <- function(count, ...) {
  count <- format(count, scientific = FALSE)
  fail("the model has ", count, " terms, and the limit is ", most_terms, " terms", ...)
}

# The columns that the calls read, at the rows that were fitted, and all else that they need.
variables_of <- function(calls, read) {
  environment <- environment(read$terms)
  names <- unique(unlist(lapply(calls, all.vars)))
  names <- names[names %in% names(read$data) | vapply(names, exists, logical(1), environment)]
  values <- lapply(lapply(stats::setNames(nm = names), as.name), eval, read$data, environment)
  by_row <- vapply(values, NROW, numeric(1)) == read$count
  data <- data.frame(row.names = attr(read$frame, "row.names"))
  for (name in names[by_row]) {
    x <- values[[name]]
    rows <- read$frame[["(row)"]]
    data[[name]] <- if (is.null(dim(x))) x[rows] else x[rows, , drop = FALSE]
  }
  called <- setdiff(unlist(lapply(calls, all.names)), c(names, "::", ":::"))
  functions <- lapply(stats::setNames(nm = called), get0, environment, mode = "function")
  # A package's function is kept by name. Only one of the user's own has to be kept whole.
  homes <- vapply(functions, function(f) environmentName(environment(f)), "")
  packaged <- homes %in% loadedNamespaces() & vapply(called, function(name) {
    homes[[name]] %in% loadedNamespaces() && exists(name, asNamespace(homes[[name]]))
  }, logical(1))
  own <- Filter(function(f) is.function(f) && !is.primitive(f), functions[!packaged])
  constants <- lapply(c(values[!by_row], own), portable)
  list(data = data, constants = constants, packages = as.list(homes[packaged]))
}

strata_of <- function(design, frame) {
  tidy_labels <- function(x) { # strata() pads them to the longest
    x <- factor(x)
    levels(x) <- gsub(" +,", ",", trimws(levels(x)))
    x
  }
  interaction(lapply(frame[design$by], tidy_labels), drop = TRUE, lex.order = TRUE, sep = ", ")
}

# The intercept and any strata in interactions are in the formula, so that a factor leaves out its
# reference. The baselines then take their columns.
design_matrix <- function(design, frame, labels = design$labels, contrasts = design$contrasts) {
  frame <- frame[names(design$calls)]
  for (name in names(design$factors)) {
    frame[[name]] <- as_level(frame[[name]], design$factors[[name]], name)
  }
  formula <- stats::reformulate(c(labels, design$margins), env = baseenv())
  terms <- stats::terms(formula, keep.order = length(design$margins) == 0)
  attr(frame, "terms") <- with_lines_as_margins(terms, design$smooth)
  terms <- attr(frame, "terms")
  x <- stats::model.matrix(terms, frame, contrasts[names(contrasts) %in% variables_in(terms)])
  own <- which(!labels(terms) %in% design$margins)
  kept <- attr(x, "assign") %in% own
  structure(
    x[, kept, drop = FALSE],
    assign = match(attr(x, "assign")[kept], own), contrasts = attr(x, "contrasts")
  )
}

variables_in <- function(terms) {
  vapply(as.list(attr(terms, "variables"))[-1], deparse1, "", backtick = FALSE)
}

# For each part of the formula: its terms, its variables, and its columns for every level of its
# factors, if one of them has more than two.
blocks_of <- function(design, frame) {
  lapply(seq_along(design$labels), function(k) {
    part <- stats::reformulate(design$labels[k])
    factors <- design$factors[intersect(variables_in(stats::terms(part)), names(design$factors))]
    block <- list(terms = which(design$assign == k), variables = as.list(all.vars(part)))
    if (any(vapply(factors, nlevels, 1L) > 2)) {
      every_level <- lapply(factors, stats::contrasts, contrasts = FALSE)
      block$levels <- design_matrix(design, frame, design$labels[k], every_level)
      attributes(block$levels) <- list(dim = dim(block$levels))
    }
    block
  })
}

as_level <- function(x, known, name) {
  codes <- match(as.character(x), levels(known))
  if (anyNA(x)) fail(name, " is missing in ", sum(is.na(x)), " rows")
  if (anyNA(codes)) {
    unseen <- quoted(x[is.na(codes)][1])
    fail(name, " has the level ", unseen, ", but the data had only ", quoted(levels(known)))
  }
  attributes(codes) <- attributes(known)[names(attributes(known)) != "names"]
  codes
}

# The matrix and the strata that Python takes, from a model frame.
encode <- function(design, frame) {
  x <- design_matrix(design, frame)
  if (length(design$offsets) > 0) x <- cbind(x, Reduce(`+`, frame[design$offsets]))
  attributes(x) <- list(dim = dim(x))
  group <- NULL
  if (length(design$by) > 0) {
    known <- factor(character(), design$strata)
    group <- as.integer(as_level(strata_of(design, frame), known, toString(design$by)))
  }
  list(x = x, group = group)
}

# The new rows are evaluated below the old ones, so that factor() and the like see every level.
encode_new <- function(design, newdata) {
  if (!is.list(newdata)) fail("newdata must be a data frame; give times as times =")
  newdata <- as_usable(if (is.data.frame(newdata)) newdata else as.data.frame(newdata))
  if (nrow(newdata) == 0) fail("newdata has no rows")
  old <- seq_len(nrow(design$data))
  both <- data.frame(row.names = seq_len(length(old) + nrow(newdata)))
  for (name in names(design$data)) {
    both[[name]] <- appended(design$data[[name]], newdata[[name]], name)
  }
  frame <- evaluate(design, both)
  own <- evaluate(design, design$data)
  for (name in changed(design$totals, totals_of(own))) {
    fail(
      name, " no longer has the values that it was fitted with, so something that it reads has ",
      "changed. Restore that, or fit again"
    )
  }
  moved <- c(design$unstable, changed(own, frame[old, , drop = FALSE]))
  if (length(moved) > 0) {
    fail(
      moved[1], " depends on the other rows, so it cannot be worked out for new ones. Make it a ",
      "column of the data, and fit again"
    )
  }
  encode(design, frame[-old, , drop = FALSE])
}

evaluate <- function(design, data) {
  functions <- Map(utils::getFromNamespace, names(design$packages), design$packages)
  environment <- list2env(c(functions, design$constants), parent = globalenv())
  frame <- data.frame(row.names = seq_len(nrow(data)))
  for (name in names(design$calls)) {
    frame[[name]] <- as_native(eval(design$calls[[name]], data, environment))
  }
  frame
}

# A number for each column, which changes if the column does.
totals_of <- function(frame) {
  lapply(frame, function(x) sum(if (is.numeric(x)) as.numeric(x) else match(x, unique(x))))
}

# The columns of the first frame that the second does not have the same.
changed <- function(first, second) {
  plain <- function(x) if (is.factor(x)) gsub(" ", "", levels(x))[x] else as.vector(x)
  same <- function(name) isTRUE(all.equal(plain(first[[name]]), plain(second[[name]])))
  Filter(Negate(same), names(first))
}

# A variable's old values and then its new ones.
appended <- function(old, new, name) {
  if (is.null(new)) fail("newdata has no column ", name)
  if (is.factor(old)) {
    both <- c(unclass(old), unclass(as_level(new, old[0], name)))
    return(`attributes<-`(both, attributes(old[0])))
  }
  new <- like(as_native(old), as_native(new), name)
  if (inherits(old, "haven_labelled")) {
    return(`attributes<-`(c(as_native(old), new), attributes(old)))
  }
  if (is.null(dim(old))) c(as_native(old), new) else rbind(old, new)
}

# New values as the same kind of vector as the old.
like <- function(old, new, name) {
  kind <- function(x) if (is.numeric(x) || is.logical(x)) "numbers" else class(x)[1]
  if (is.character(old)) new <- as.character(new)
  if (kind(old) != kind(new)) fail(name, " held ", kind(old), " when fitted, but now ", kind(new))
  if (inherits(old, "difftime")) units(new) <- units(old)
  if (is.logical(old) && all(new %in% 0:1)) as.logical(new) else new
}

# Which terms these names stand for: a column of the design, or all columns of a variable.
chosen_terms <- function(design, names, argument) {
  labels <- design$labels[design$assign]
  only <- vapply(labels, function(label) toString(all.vars(str2lang(label))), "")
  unknown <- setdiff(names, c(design$terms, labels, only))
  if (length(unknown) > 0) {
    fail(argument, " must name terms among ", quoted(unique(labels)), "; got ", quoted(unknown))
  }
  unname(design$terms %in% names | labels %in% names | only %in% names)
}
