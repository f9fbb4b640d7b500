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

# lapply(), with one warning for each cause. It has the names of the items, unless all share it.
one_warning_each <- function(items, names, f) {
  heard <- list()
  results <- Map(function(item, k) {
    withCallingHandlers(f(item), hazardry_warning = function(w) {
      heard[[length(heard) + 1]] <<- list(text = conditionMessage(w), item = k)
      invokeRestart("muffleWarning")
    })
  }, items, seq_along(items))
  texts <- vapply(heard, `[[`, "", "text")
  wordings <- gsub("\\b[0-9][0-9.,]*( events?)?", "", texts)
  for (wording in unique(wordings)) {
    own <- which(wordings == wording)
    owners <- unique(vapply(heard[own], `[[`, 1L, "item"))
    alike <- length(unique(texts[own])) == 1
    if (is.null(names) || (alike && length(owners) == length(items))) {
      for (text in unique(texts[own])) caution(text)
    } else {
      others <- paste(names[owners[-1]], collapse = "; ")
      rest <- if (nzchar(others)) paste0(" Much the same holds for ", others, ".")
      caution(names[owners[1]], " -- ", texts[own[1]], rest)
    }
  }
  results
}
