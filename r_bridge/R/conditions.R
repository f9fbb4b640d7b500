# Errors and warnings. The Python package's rbridge also loads this file, response.R and formula.R,
# so those three must need nothing else of this package.

# `fields` become the condition's own, for programs that catch it.
fail <- function(..., fields = list()) {
  stop(do.call(errorCondition, c(list(paste0(...), class = "hazardry_error"), fields)))
}

caution <- function(...) {
  warning(warningCondition(paste0(...), class = "hazardry_warning"))
}

pack <- function(x) serialize(x, NULL, xdr = FALSE, version = 2)

quoted <- function(x) paste0("'", x, "'", collapse = ", ")
