# A regression's design: how rows of data become its terms and strata, kept as plain data.

# Gives the design of the formula that read_formula() has read. A variable is an expression such as
# log(age). A part is a label of the formula, such as sex:log(age). A term is a column of the
# design matrix. The design is a list of:
#   calls      the expression of each variable, by name
#   labels     the parts that have a covariate
#   by         the variables that make the strata
#   factors    an empty copy of each factor in those parts, with its levels and contrasts
#   data, constants, packages    what the calls read, from inputs_of()
#   offsets    the variables that are offsets
#   smooth     the parts that are s(x)
#   margins    the strata() variables that interact with a covariate
#   strata     the names of the strata, if there are any
#   unstable   the variables that change when they are worked out from the fitted rows alone
#   totals     a checksum of each variable
#   terms, assign, contrasts     the terms' names, each one's part, and how factors were coded
learn_design <- function(read) {
  kinds <- read$kinds
  membership <- attr(read$terms, "factors") # a row for each variable, and a column for each part
  if (!any(kinds == "covariate")) fail("there are no covariates; for groups use kernel_hazard()")
  parts_with <- function(kind) colSums(membership[kinds == kind, , drop = FALSE]) > 0
  is_interaction <- colSums(membership > 0) > 1
  if (any(parts_with("cluster") & is_interaction)) {
    fail("cluster() cannot be part of an interaction")
  }
  labels <- colnames(membership)[parts_with("covariate")]

  # From here on, the response and any cluster are left out of the variables.
  used <- kinds %in% c("covariate", "strata", "offset")
  roles <- kinds[used]
  variables <- names(read$frame)[which(used)]
  calls <- as.list(attr(read$terms, "predvars"))[-1][used]
  smooth <- isTRUE(read$smooth) & vapply(calls, called_name, "") == "s"
  calls[smooth] <- lapply(calls[smooth], `[[`, 2) # s(x) becomes x
  calls <- stats::setNames(lapply(calls, freeze_summaries, read), variables)
  parts <- membership[used, labels, drop = FALSE] > 0
  in_parts <- rowSums(parts) > 0
  refuse_many_terms(read$frame[variables], parts)
  frame <- Map(keep_contrasts, read$frame[variables], variables)
  constant <- variables[roles == "covariate" & vapply(frame, nlevels, 1L) == 1]
  if (length(constant) > 0) {
    fail(constant[1], " is the same in every row, so it has no effect; drop it")
  }

  factors <- lapply(Filter(is.factor, frame[in_parts]), `[`, 0)
  design <- c(
    list(calls = calls, labels = labels, by = variables[roles == "strata"], factors = factors),
    inputs_of(calls, read)
  )
  design$offsets <- variables[roles == "offset"]
  design$smooth <- smooth_labels(parts, smooth)
  design$margins <- rownames(parts)[in_parts & roles == "strata"]
  if (length(design$by) > 0) design$strata <- levels(strata_of(design, frame))

  # encode_new() needs to know whether the design by itself gives the fitted values again.
  rebuilt <- tryCatch(design_frame(design, design$data), error = function(e) NULL)
  design$unstable <- changed_columns(read$frame[variables], rebuilt)
  design$totals <- checksums_of(rebuilt)
  for (name in unlist(lapply(calls[vapply(frame, is.factor, TRUE)], all.vars))) {
    refuse_long_ids(design$data[[name]], name)
  }

  # One row is enough to name the terms.
  x <- design_matrix(design, read$frame[1, , drop = FALSE])
  if (ncol(x) > most_terms) fail_on_terms(ncol(x))
  c(design, list(terms = colnames(x), assign = attr(x, "assign"), contrasts = attr(x, "contrasts")))
}

# Gives the call with each summary of the data in it, such as mean(age), replaced by its value.
freeze_summaries <- function(call, read) {
  if (!is.call(call) || called_name(call) %in% c("function", "::", ":::", "~", "$", "quote")) {
    return(call)
  }
  for (j in inner_calls(call)) {
    value <- tryCatch(eval(call[[j]], read$data, environment(read$terms)), error = function(e) NULL)
    is_summary <- is.atomic(value) && length(value) > 0 && NROW(value) != read$count
    call[[j]] <- if (is_summary) value else freeze_summaries(call[[j]], read)
  }
  call
}

# Gives the places in a call of those arguments that are calls themselves.
inner_calls <- function(call) 1 + which(vapply(as.list(call)[-1], is.call, TRUE))

# Gives a function of the user's own with just the objects that it uses in place of its environment,
# so that a saved model holds no more. Anything else stays as it is. `seen` ends the recursion.
portable <- function(f, seen = character()) {
  if (!is.function(f) || is.primitive(f) || isNamespace(environment(f))) {
    return(f)
  }
  used <- unlist(lapply(c(as.list(formals(f)), body(f)), all.names))
  names <- setdiff(used, c(names(formals(f)), seen))
  values <- lapply(stats::setNames(nm = names), get0, environment(f))
  in_base <- vapply(names, function(name) identical(values[[name]], get0(name, baseenv())), TRUE)
  values <- lapply(values[!in_base], portable, c(seen, names))
  environment(f) <- list2env(values, parent = globalenv())
  utils::removeSource(f)
}

# Turns text, logicals and factors into factors without unused levels. factor() alone would drop the
# contrasts.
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

# More terms than this are slow to fit, and usually mean that an id was taken for a factor.
most_terms <- 200

# Stops if the design matrix would be too wide, without making it. `parts` says which of the frame's
# variables are in each part of the formula.
refuse_many_terms <- function(frame, parts) {
  width <- function(x) if (is_categorical(x)) length(unique(x)) - 1 else NCOL(x)
  widths <- vapply(frame, width, numeric(1))
  counts <- apply(parts, 2, function(inside) prod(widths[inside]))
  if (sum(counts) > most_terms) {
    widest <- if (max(counts) > 1) paste0(": ", names(which.max(counts)), " gives ", max(counts))
    fail_on_terms(sum(counts), widest)
  }
}

# Stops early if splines and the like give too many terms. In large data they are tried on a few
# rows, before each of their columns is made for all.
refuse_wide_calls <- function(terms, kinds, data) {
  if (!is.data.frame(data) || nrow(data) <= 10 * most_terms || !any(kinds == "covariate")) {
    return(invisible())
  }
  some <- data[round(seq(1, nrow(data), length.out = 2 * most_terms)), , drop = FALSE]
  row_of_zeros <- function(call) { # as wide as the call's value
    value <- tryCatch(suppressWarnings(eval(call, some, environment(terms))), error = identity)
    matrix(0, 1, if (is.matrix(value)) ncol(value) else 1)
  }
  used <- kinds == "covariate"
  parts <- attr(terms, "factors")[used, , drop = FALSE] > 0
  calls <- as.list(attr(terms, "variables"))[-1][used]
  refuse_many_terms(lapply(calls, row_of_zeros), parts[, colSums(parts) > 0, drop = FALSE])
}

fail_on_terms <- function(count, ...) {
  count <- format(count, scientific = FALSE)
  fail("the model has ", count, " terms, and the limit is ", most_terms, " terms", ...)
}

# Gives all that the calls read: `data` has the columns at the rows that were fitted, `constants`
# the other values and the user's functions, and `packages` the package of each other function.
inputs_of <- function(calls, read) {
  environment <- environment(read$terms)
  names <- unique(unlist(lapply(calls, all.vars)))
  names <- names[names %in% names(read$data) | vapply(names, exists, logical(1), environment)]
  symbols <- lapply(stats::setNames(nm = names), as.name)
  values <- lapply(symbols, eval, read$data, environment)
  by_row <- vapply(values, NROW, numeric(1)) == read$count
  rows <- read$frame[["(row)"]]
  data <- data.frame(row.names = attr(read$frame, "row.names"))
  for (name in names[by_row]) {
    x <- values[[name]]
    data[[name]] <- if (is.null(dim(x))) x[rows] else x[rows, , drop = FALSE]
  }

  # A package's function is kept by name. Only one of the user's own has to be kept whole.
  called <- setdiff(unlist(lapply(calls, all.names)), c(names, "::", ":::"))
  functions <- lapply(stats::setNames(nm = called), get0, environment, mode = "function")
  homes <- vapply(functions, function(f) environmentName(environment(f)), "")
  packaged <- vapply(called, function(name) {
    homes[[name]] %in% loadedNamespaces() && exists(name, asNamespace(homes[[name]]))
  }, logical(1))
  user_functions <- Filter(function(f) is.function(f) && !is.primitive(f), functions[!packaged])
  constants <- lapply(c(values[!by_row], user_functions), portable)
  list(data = data, constants = constants, packages = as.list(homes[packaged]))
}

# Gives each row's stratum, as a factor that crosses all of the strata() variables.
strata_of <- function(design, frame) {
  tidy_labels <- function(x) { # strata() pads them to the longest
    x <- factor(x)
    levels(x) <- gsub(" +,", ",", trimws(levels(x)))
    x
  }
  interaction(lapply(frame[design$by], tidy_labels), drop = TRUE, lex.order = TRUE, sep = ", ")
}

# Gives the design matrix of the parts that `labels` names. The intercept and any strata in
# interactions are in the formula, so that a factor leaves out its reference. Their columns are then
# dropped, since the baselines stand for them.
design_matrix <- function(design, frame, labels = design$labels, contrasts = design$contrasts) {
  frame <- frame[names(design$calls)]
  for (name in names(design$factors)) {
    frame[[name]] <- as_level(frame[[name]], design$factors[[name]], name)
  }
  formula <- stats::reformulate(c(labels, design$margins), env = baseenv())
  terms <- stats::terms(formula, keep.order = length(design$margins) == 0)
  terms <- with_lines_as_margins(terms, design$smooth)
  attr(frame, "terms") <- terms # so that model.matrix() takes the variables as they are
  x <- stats::model.matrix(terms, frame, contrasts[names(contrasts) %in% variables_in(terms)])
  covariate_parts <- which(!labels(terms) %in% design$margins)
  kept <- attr(x, "assign") %in% covariate_parts
  structure(
    x[, kept, drop = FALSE],
    assign = match(attr(x, "assign")[kept], covariate_parts), contrasts = attr(x, "contrasts")
  )
}

# Gives the names of the variables of some terms, as a model frame spells them.
variables_in <- function(terms) {
  vapply(as.list(attr(terms, "variables"))[-1], deparse1, "", backtick = FALSE)
}

# Gives a list for each part of the formula, with its `terms` and `variables`. If one of its factors
# has more than two levels, `levels` has its columns for every level, the reference included.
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

# Gives `x` as a factor with the levels and contrasts of `known`, and refuses any other value.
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

# Gives the matrix `x` and each row's stratum, `group`, from a model frame, as Python takes them.
# Any offsets are summed in a last column.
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

# Gives what encode() does, for new data. The new rows are evaluated below the old ones, so that
# factor() and the like see every level.
encode_new <- function(design, newdata) {
  if (!is.list(newdata)) fail("newdata must be a data frame; give times as times =")
  newdata <- as_usable(if (is.data.frame(newdata)) newdata else as.data.frame(newdata))
  if (nrow(newdata) == 0) fail("newdata has no rows")
  old <- seq_len(nrow(design$data))
  both <- data.frame(row.names = seq_len(length(old) + nrow(newdata)))
  for (name in names(design$data)) {
    both[[name]] <- append_values(design$data[[name]], newdata[[name]], name)
  }
  frame <- design_frame(design, both)

  # The old rows must come out as they were fitted, both alone and beside the new ones.
  rebuilt <- design_frame(design, design$data)
  altered <- changed_columns(design$totals, checksums_of(rebuilt))
  if (length(altered) > 0) {
    fail(
      altered[1], " no longer has the values that it was fitted with, so something that it reads ",
      "has changed. Restore that, or fit again"
    )
  }
  moved <- c(design$unstable, changed_columns(rebuilt, frame[old, , drop = FALSE]))
  if (length(moved) > 0) {
    fail(
      moved[1], " depends on the other rows, so it cannot be worked out for new ones. Make it a ",
      "column of the data, and fit again"
    )
  }
  encode(design, frame[-old, , drop = FALSE])
}

# Gives a data frame of the design's variables, worked out from these data.
design_frame <- function(design, data) {
  functions <- Map(utils::getFromNamespace, names(design$packages), design$packages)
  environment <- list2env(c(functions, design$constants), parent = globalenv())
  frame <- data.frame(row.names = seq_len(nrow(data)))
  for (name in names(design$calls)) {
    frame[[name]] <- as_native(eval(design$calls[[name]], data, environment))
  }
  frame
}

# Gives a checksum for each column, which changes if the column does.
checksums_of <- function(frame) {
  lapply(frame, function(x) sum(if (is.numeric(x)) as.numeric(x) else match(x, unique(x))))
}

# Names the columns of the first frame that are different in the second.
changed_columns <- function(first, second) {
  plain <- function(x) if (is.factor(x)) gsub(" ", "", levels(x))[x] else as.vector(x)
  same <- function(name) isTRUE(all.equal(plain(first[[name]]), plain(second[[name]])))
  Filter(Negate(same), names(first))
}

# Gives a column's old values and then its new ones, with the attributes of the old.
append_values <- function(old, new, name) {
  if (is.null(new)) fail("newdata has no column ", name)
  if (is.factor(old)) {
    both <- c(unclass(old), unclass(as_level(new, old[0], name)))
    attributes(both) <- attributes(old[0])
    return(both)
  }
  new <- as_same_kind(as_native(old), as_native(new), name)
  if (inherits(old, "haven_labelled")) {
    both <- c(as_native(old), new)
    attributes(both) <- attributes(old)
    return(both)
  }
  if (is.null(dim(old))) c(as_native(old), new) else rbind(old, new)
}

# Gives the new values as the same kind of vector as the old, or stops if they cannot be.
as_same_kind <- function(old, new, name) {
  kind <- function(x) if (is.numeric(x) || is.logical(x)) "numbers" else class(x)[1]
  if (is.character(old)) new <- as.character(new)
  if (kind(old) != kind(new)) fail(name, " held ", kind(old), " when fitted, but now ", kind(new))
  if (inherits(old, "difftime")) units(new) <- units(old)
  if (is.logical(old) && all(new %in% 0:1)) as.logical(new) else new
}

# Says for each term whether one of these names stands for it. A name may be that of the term, of
# its part of the formula, or of the column that the part is made from, as age is for log(age).
chosen_terms <- function(design, names, argument) {
  labels <- design$labels[design$assign]
  columns <- vapply(labels, function(label) toString(all.vars(str2lang(label))), "")
  unknown <- setdiff(names, c(design$terms, labels, columns))
  if (length(unknown) > 0) {
    fail(argument, " must name terms among ", quoted(unique(labels)), "; got ", quoted(unknown))
  }
  unname(design$terms %in% names | labels %in% names | columns %in% names)
}
