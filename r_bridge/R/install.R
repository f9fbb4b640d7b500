#' Set up the Python side
#'
#' hazardry computes in the Python package of the same name. This installs it, once. If the
#' environment variable `RETICULATE_PYTHON` is set, it goes into that Python. Otherwise it goes
#' into a virtual environment of its own under [tools::R_user_dir()], which hazardry finds by
#' itself from then on.
#'
#' @param source The path of a clone of the project or of a wheel, or a git URL. A clone or a URL
#'   needs a C compiler.
#' @param python The Python, 3.11 or later, to make the environment from. By default the first
#'   on the `PATH` that this version of reticulate can start.
#' @return The path of the Python that now has the package, invisibly.
#' @examples
#' \dontrun{
#' install_hazardry("path/to/hazardry")
#' }
#' @export
install_hazardry <- function(source, python = NULL) {
  source <- pip_source(source)
  target <- Sys.getenv("RETICULATE_PYTHON")
  if (!nzchar(target)) {
    target <- own_python()
    if (!is.null(python) || !file.exists(target)) {
      base <- if (is.null(python)) find_python() else python
      run(base, "-m", "venv", "--clear", own_environment())
    }
  }
  run(target, "-m", "pip", "install", "--upgrade", source)
  if (!is.null(session$call)) message("Restart R to use the newly installed Python package.")
  invisible(target)
}

own_environment <- function() file.path(tools::R_user_dir("hazardry"), "python")

own_python <- function() {
  inside <- if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python"
  file.path(own_environment(), inside)
}

pip_source <- function(source) {
  if (!is.character(source) || length(source) != 1 || is.na(source)) {
    fail("source must be one path or URL")
  }
  if (grepl("^[a-z+]+://", source)) {
    return(if (grepl("^git\\+|\\.whl$|\\.tar\\.gz$", source)) source else paste0("git+", source))
  }
  # A bare name would fetch whatever a stranger has published under it.
  if (!file.exists(source)) fail("there is no file or folder '", source, "'")
  normalizePath(source)
}

# Older releases of reticulate cannot start newer Pythons.
find_python <- function() {
  version <- utils::packageVersion("reticulate")
  newest <- if (version >= "1.40") 99 else if (version >= "1.33") 12 else 11
  test <- sprintf("import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, %d))", newest)
  for (path in Sys.which(c("python3", "python", paste0("python3.", 11:14)))) {
    if (nzchar(path) && system2(path, c("-c", shQuote(test)), FALSE, FALSE) == 0) {
      return(path)
    }
  }
  fail(
    "found no Python from 3.11 on that reticulate ", format(version), " can start. ",
    "Install Python 3.11 or upgrade reticulate, or name one with python ="
  )
}

run <- function(program, ...) {
  # R puts the system's libraries first on the path. A Python from pyenv or conda then loads the
  # system's libpython in place of its own, and pip finds no SSL.
  folders <- strsplit(Sys.getenv("LD_LIBRARY_PATH"), ":")[[1]]
  own <- paste(folders[!grepl("^(/usr)?/lib|^$", folders)], collapse = ":")
  settings <- if (length(folders) > 0) paste0("LD_LIBRARY_PATH=", shQuote(own))
  if (suppressWarnings(system2(program, shQuote(c(...)), env = settings)) != 0) {
    fail("this command failed: ", paste(program, ...))
  }
}
