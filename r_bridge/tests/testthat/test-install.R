# Runs install_hazardry() with a shell script in place of Python, and returns what it was asked.
installing <- function(source, named_by, status = 0) {
  folder <- tempfile()
  dir.create(folder)
  python <- file.path(folder, "stand-in")
  log <- file.path(folder, "log")
  script <- c(
    "#!/bin/sh",
    paste('echo "$(basename "$0") $*" >>', shQuote(log)),
    'if [ "$2" = venv ]; then mkdir -p "$4/bin" && cp "$0" "$4/bin/python"; fi',
    paste("exit", status)
  )
  writeLines(script, python)
  Sys.chmod(python, "755")
  before <- Sys.getenv(c("RETICULATE_PYTHON", "R_USER_DATA_DIR"))
  on.exit(do.call(Sys.setenv, as.list(before)))
  Sys.setenv(
    RETICULATE_PYTHON = if (named_by == "variable") python else "", R_USER_DATA_DIR = folder
  )
  target <- suppressMessages(install_hazardry(source, if (named_by == "argument") python))
  gsub(folder, "~", c(readLines(log), target), fixed = TRUE)
}

test_that("a clone goes into the Python of RETICULATE_PYTHON, or a new environment", {
  skip_on_os("windows")
  pip <- paste("-m pip install --upgrade", normalizePath("."))
  expect_equal(installing(".", "variable"), c(paste("stand-in", pip), "~/stand-in"))
  expected <- c(
    "stand-in -m venv --clear ~/R/hazardry/python",
    paste("python", pip),
    "~/R/hazardry/python/bin/python"
  )
  expect_equal(installing(".", "argument"), expected)
  expect_error(installing(".", "variable", status = 1), "this command failed")
})

test_that("a URL is a git repository unless it names a wheel", {
  skip_on_os("windows")
  source_of <- function(url) sub(".* ", "", installing(url, "variable")[1])
  expect_equal(source_of("file:///hazardry"), "git+file:///hazardry")
  expect_equal(source_of("git+file:///hazardry"), "git+file:///hazardry")
  expect_equal(source_of("file:///hazardry.whl"), "file:///hazardry.whl")
})
