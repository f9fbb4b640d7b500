# Errors and warnings. The Python package's rbridge also loads this file, response.R and formula.R,
# so those three must need nothing else of this package.

# Stops with a hazardry_error. `fields` become the condition's own, for programs that catch it.
fail <- function(..., fields = list()) {
  stop(do.call(errorCondition, c(list(paste0(...), class = "hazardry_error"), fields)))
}

# Gives a warning of class hazardry_warning.
caution <- function(...) {
  warning(warningCondition(paste0(...), class = "hazardry_warning"))
}

# Serialises `x` in the format that the Python package's `_r/wire.py` reads.
pack <- function(x) serialize(x, NULL, xdr = FALSE, version = 2)

# Lists the values for a message, as in 'a', 'b'.
quoted <- function(x) paste0("'", x, "'", collapse = ", ")

# Gives lapply(items, f), but merges the warnings that differ only in their numbers. A merged
# warning has the `names` of the items that gave it, unless every item gave the very same text.
one_warning_each <- function(items, names, f) {
  caught <- list()
  results <- Map(function(item, k) {
    withCallingHandlers(f(item), hazardry_warning = function(w) {
      caught[[length(caught) + 1]] <<- list(text = conditionMessage(w), item = k)
      invokeRestart("muffleWarning")
    })
  }, items, seq_along(items))
  texts <- vapply(caught, `[[`, "", "text")
  templates <- gsub("\\b[0-9][0-9.,]*( events?)?", "", texts)
  for (template in unique(templates)) {
    matching <- templates == template
    variants <- unique(texts[matching])
    sources <- unique(vapply(caught[matching], `[[`, 1L, "item"))
    shared_by_all <- length(variants) == 1 && length(sources) == length(items)
    if (is.null(names) || shared_by_all) {
      for (text in variants) caution(text)
    } else {
      others <- paste(names[sources[-1]], collapse = "; ")
      rest <- if (nzchar(others)) paste0(" Much the same holds for ", others, ".")
      caution(names[sources[1]], " -- ", variants[1], rest)
    }
  }
  results
}
