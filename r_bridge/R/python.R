# Reaching Python. Every request is one serialised list, and so is every reply.

# This holds `call`, the way to Python once it is checked, and `plot`, the notes of start_plot().
session <- new.env(parent = emptyenv())

# Runs an operation of the Python package's `_r/entry.py`, and gives its value. Its warnings and any
# error become R's. `rows` names the rows of the data.
python <- function(operation, arguments = list(), rows = NULL) {
  is_function <- vapply(arguments, is.function, logical(1))
  functions <- arguments[is_function]
  request <- list(
    operation = operation,
    arguments = arguments[!is_function],
    functions = as.list(names(functions))
  )
  # R's functions cannot travel, so Python calls back with a function's name and some times.
  evaluate <- function(message) {
    message <- unserialize(message)
    pack(tryCatch(
      list(value = as.double(at_each(functions[[message$name]], message$times))),
      error = function(e) list(error = enc2utf8(conditionMessage(e)))
    ))
  }
  reply <- unserialize(connection()(pack(request), evaluate))
  for (text in reply$warnings) caution(text)
  if (!is.null(reply$error)) raise(reply$error, rows)
  reply$value
}

# Gives f at each time. A function that is written for one time at once fails on a vector, or
# returns a single value, and is then called for each.
at_each <- function(f, times) {
  values <- tryCatch(f(times), error = function(e) NULL)
  if (length(values) == length(times)) values else vapply(times, f, numeric(1))
}

# Stops with Python's error. One about some rows comes in parts, so that the row can be given its
# name in R.
raise <- function(error, rows) {
  if (is.null(error$position)) fail(error$message, fields = error["type"])
  row <- error$position + 1L
  if (!is.null(rows) && error$argument != "times") row <- rows[row]
  fields <- c(error[c("type", "argument", "count")], list(row = row))
  fail(trimws(paste0(error$finding, ", in row ", row, ". ", error$advice)), fields = fields)
}

# Gives the function that takes a request to Python, after checking that the versions agree.
connection <- function() {
  embedded <- getOption("hazardry.python") # set by hazardry.rbridge.activate() in Python
  if (is.null(embedded) && !is.null(session$call)) {
    return(session$call)
  }
  call <- if (is.null(embedded)) through_reticulate() else embedded
  request <- pack(list(operation = "version", arguments = list(), functions = list()))
  python_side <- unserialize(call(request, identity))$value
  r_side <- unname(getNamespaceVersion("hazardry"))
  if (!identical(python_side, r_side)) {
    used <- if (is.null(embedded)) paste(", in", reticulate::py_config()$python)
    fail(
      "the R package is hazardry ", r_side, " but the Python package is ", python_side, used, ". ",
      remedy()
    )
  }
  if (is.null(embedded)) session$call <- call
  call
}

# Starts Python by reticulate, and gives a function from a packed request to the packed reply.
through_reticulate <- function() {
  if (identical(commandArgs()[1], "rpy2")) {
    fail("this R runs inside Python. There, first call hazardry.rbridge.activate()")
  }
  wanted <- if (!reticulate::py_available()) python_to_use()
  if (!is.null(wanted)) reticulate::use_python(wanted, required = TRUE)
  module <- tryCatch(
    reticulate::import("hazardry._r", convert = FALSE),
    error = function(e) {
      cause <- trimws(strsplit(conditionMessage(e), "\n")[[1]][1])
      used <- if (reticulate::py_available()) reticulate::py_config()$python else chosen_python()
      fail(
        "the Python package hazardry could not be loaded by ", c(used, wanted, "Python")[1],
        " (", cause, "). ", remedy()
      )
    }
  )
  function(request, callback) {
    answer <- function(message) {
      callback(if (is.raw(message)) message else reticulate::py_to_r(message))
    }
    reticulate::py_to_r(module$call(request, answer))
  }
}

# Gives the advice that ends each error about the Python side.
remedy <- function() {
  paste(
    "Run hazardry::install_hazardry(source), where source is the path of a clone of the project,",
    "a wheel or a git URL, of the same version as this R package. Then restart R."
  )
}
