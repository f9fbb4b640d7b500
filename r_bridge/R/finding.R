# Finding the Python to use. Whatever the user has chosen comes before our own environment.

# Gives the Python that the user has chosen by a variable or by use_python() and its kin, or NULL.
chosen_python <- function() {
  if (nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
    return(Sys.getenv("RETICULATE_PYTHON"))
  }
  named <- Sys.getenv("RETICULATE_PYTHON_ENV")
  if (nzchar(named)) {
    return(if (dir.exists(named)) python_in(named) else reticulate::virtualenv_python(named))
  }
  # reticulate offers no way to ask this without starting Python.
  told <- get0(".globals", asNamespace("reticulate"), inherits = FALSE)
  c(told$required_python_version, told$use_python_versions)[1]
}

# Gives the path of an environment's Python, or where it would be if there is none yet.
python_in <- function(environment) {
  paths <- file.path(environment, c("bin/python", "Scripts/python.exe", "python.exe"))
  usual <- if (.Platform$OS.type == "windows") paths[2] else paths[1]
  c(paths[file.exists(paths)], usual)[1]
}

# Gives the folder of the virtual environment that install_hazardry() makes.
own_environment <- function() file.path(tools::R_user_dir("hazardry"), "python")

own_python <- function() python_in(own_environment())

# Gives what has been declared to py_require(), in the releases of reticulate that have it.
required_packages <- function() {
  declare <- get0("py_require", asNamespace("reticulate"), inherits = FALSE)
  if (!is.null(declare)) setdiff(declare()$packages, "numpy")
}

has_hazardry <- function(python) {
  runs_code(python, "import importlib.util as u, sys; sys.exit(u.find_spec('hazardry') is None)")
}

# Gives the Python to ask reticulate for, or NULL if reticulate already knows which one to start.
python_to_use <- function() {
  required <- required_packages()
  if (!is.null(chosen_python()) || any(grepl("hazardry", required, fixed = TRUE))) {
    return(NULL)
  }
  active <- Sys.getenv(c("VIRTUAL_ENV", "CONDA_PREFIX"))
  active <- vapply(active[nzchar(active)], python_in, "")
  # An active environment without the package gives way to our own, as conda's base one should.
  usable <- c(Filter(has_hazardry, active), Filter(file.exists, own_python()))
  if (length(usable) == 0 && length(required) > 0) {
    return(NULL)
  }
  if (length(c(usable, active)) == 0) fail("the Python side of hazardry is not set up. ", remedy())
  unname(c(usable, active)[1])
}

# Runs a program, and gives its exit status. R puts the system's libraries first on the path, so
# they are taken off it: a Python from pyenv or conda would load the system's libpython in place of
# its own, and pip would find no SSL.
exit_status <- function(program, arguments, shown = "") {
  folders <- strsplit(Sys.getenv("LD_LIBRARY_PATH"), ":")[[1]]
  kept <- paste(folders[!grepl("^(/usr)?/lib|^$", folders)], collapse = ":")
  settings <- if (length(folders) > 0) paste0("LD_LIBRARY_PATH=", shQuote(kept))
  suppressWarnings(system2(program, shQuote(arguments), shown, shown, env = settings))
}

# Says whether this Python runs the code without an error.
runs_code <- function(python, code) exit_status(python, c("-c", code), shown = FALSE) == 0

# Runs a program with its output shown, and stops if it fails.
run <- function(program, ...) {
  if (exit_status(program, c(...)) != 0) fail("this command failed: ", paste(program, ...))
}
