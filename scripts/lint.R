# Lint all of the project's R code with the package's settings.
options(lintr.linter_file = normalizePath("r_bridge/.lintr"))
scripts <- Sys.glob(c("benchmarks/*.R", "scripts/*.R"))
lints <- c(lintr::lint_package("r_bridge"), unlist(lapply(scripts, lintr::lint), recursive = FALSE))
for (lint in lints) print(lint)
cat(length(lints), "lints\n")
quit(status = as.integer(length(lints) > 0))
