# Runs the code with these environment variables, of which all that choose a Python are unset.
with_variables <- function(code, ...) {
  chosen <- c("RETICULATE_PYTHON", "RETICULATE_PYTHON_ENV", "VIRTUAL_ENV", "CONDA_PREFIX")
  values <- c(character(), ...)
  before <- Sys.getenv(union(chosen, names(values)), NA)
  on.exit({
    Sys.unsetenv(names(before))
    if (!all(is.na(before))) do.call(Sys.setenv, as.list(before[!is.na(before)]))
  })
  Sys.unsetenv(chosen)
  do.call(Sys.setenv, as.list(values))
  code
}

# A shell script in place of Python. It logs what it is asked, and fails if that matches `failing`.
stand_in <- function(folder, failing = "never") {
  python <- file.path(folder, "bin", "python")
  dir.create(dirname(python), FALSE, TRUE)
  script <- c(
    "#!/bin/sh",
    paste('[ "$1" = -m ] && echo "$0 $*" >>', shQuote(file.path(dirname(folder), "log"))),
    'if [ "$2" = venv ]; then mkdir -p "$4/bin" && cp "$0" "$4/bin/python"; fi',
    sprintf('case "$*" in *%s*) exit 1;; esac', failing)
  )
  writeLines(script, python)
  Sys.chmod(python, "755")
  python
}

# The commands that install_hazardry() runs, and its result.
installing <- function(source, ..., python = NULL, home = tempfile(), failing = "never") {
  stand_in(file.path(home, "base"), failing)
  unlink(file.path(home, "log"))
  at_home <- function(path) if (length(path) > 0) sub("~", home, path, fixed = TRUE)
  target <- with_variables(
    suppressMessages(install_hazardry(source, at_home(python))),
    R_USER_DATA_DIR = home, at_home(c(...))
  )
  gsub(home, "~", c(readLines(file.path(home, "log")), target), fixed = TRUE)
}

base <- "~/base/bin/python"
own <- "~/R/hazardry/python/bin/python"
pip <- paste("-m pip install --upgrade", normalizePath("."))

test_that("a clone goes into the Python that was chosen, or into a new environment", {
  skip_on_os("windows")
  expect_equal(installing(".", RETICULATE_PYTHON = base), c(paste(base, pip), base))
  expect_equal(installing(".", RETICULATE_PYTHON_ENV = "~/base"), c(paste(base, pip), base))
  expected <- c(paste(base, "-m venv --clear ~/R/hazardry/python"), paste(own, pip), own)
  expect_equal(installing(".", python = base), expected)
  expect_error(installing(".", RETICULATE_PYTHON = base, failing = "pip"), "this command failed")
})

test_that("a failed installation leaves a working environment as it was", {
  skip_on_os("windows")
  home <- tempfile()
  installing(".", python = base, home = home)
  marker <- file.path(home, "R/hazardry/python/marker")
  file.create(marker)
  again <- function(...) installing(".", home = home, ...)
  expect_error(again(python = "~/absent"), "not a Python that runs, so nothing was changed")
  expect_error(again(python = base, failing = "version_info"), "older than 3.11")
  expect_error(again(python = base, failing = "pip"), "this command failed")
  expect_error(again(python = own), "must be outside the environment")
  expect_true(file.exists(marker))
  expect_equal(again(), c(paste(own, pip), own))
  expect_equal(list.files(file.path(home, "R/hazardry")), "python")
})

test_that("a first installation that fails leaves nothing behind", {
  skip_on_os("windows")
  home <- tempfile()
  expect_error(installing(".", python = base, home = home, failing = "pip"), "command failed")
  expect_length(list.files(file.path(home, "R/hazardry")), 0)
})

test_that("a URL is a git repository unless it names a wheel", {
  skip_on_os("windows")
  source_of <- function(url) sub(".* ", "", installing(url, RETICULATE_PYTHON = base)[1])
  expect_equal(source_of("file:///hazardry"), "git+file:///hazardry")
  expect_equal(source_of("git+file:///hazardry"), "git+file:///hazardry")
  expect_equal(source_of("file:///hazardry.whl"), "file:///hazardry.whl")
})

test_that("an active environment is used if it has the package, and py_require() is left alone", {
  skip_on_os("windows")
  home <- tempfile()
  installing(".", python = base, home = home)
  with <- stand_in(file.path(home, "with"))
  stand_in(file.path(home, "without"), "find_spec")
  found <- function(..., required = NULL) {
    find <- hazardry:::python_to_use
    declared <- list(required_packages = function() required)
    environment(find) <- list2env(declared, parent = environment(find))
    with_variables(find(), R_USER_DATA_DIR = home, ...)
  }
  expect_equal(found(VIRTUAL_ENV = file.path(home, "with")), with)
  expect_equal(found(CONDA_PREFIX = file.path(home, "without")), sub("~", home, own))
  expect_null(found(RETICULATE_PYTHON_ENV = file.path(home, "without")))
  expect_null(found(required = "hazardry @ file:///hazardry.whl"))
})
