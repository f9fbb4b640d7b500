#' Set up the Python side
#'
#' hazardry computes in the Python package of the same name. This installs it, once. If you have
#' chosen a Python, by `RETICULATE_PYTHON`, `RETICULATE_PYTHON_ENV` or
#' [reticulate::use_virtualenv()] and its kin, it goes into that one. Otherwise it goes into a
#' virtual environment of its own under [tools::R_user_dir()], which hazardry finds by itself from
#' then on. If the installation fails, that environment is left as it was.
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
  target <- chosen_python()
  if (!is.null(target) && !is.null(python)) {
    message("python = is not used, because reticulate has been told to use ", target)
  }
  if (is.null(target) && (!is.null(python) || !is.null(fault_of(own_python())))) {
    target <- rebuild_environment(if (is.null(python)) find_python() else python, source)
  } else {
    if (is.null(target)) target <- own_python()
    require_usable(target)
    run(target, "-m", "pip", "install", "--upgrade", source)
  }
  if (!is.null(session$call)) message("Restart R to use the newly installed Python package.")
  invisible(target)
}

# Makes our own environment anew from the Python `base`, and gives its Python. The old environment
# waits beside the new one until that is known to work.
rebuild_environment <- function(base, source) {
  require_usable(base)
  home <- own_environment()
  paths <- normalizePath(c(dirname(dirname(base)), home), mustWork = FALSE)
  if (paths[1] == paths[2]) {
    fail("python = must be outside the environment that it is to replace")
  }
  aside <- tempfile("python-", dirname(home))
  if (dir.exists(home) && !file.rename(home, aside)) fail("could not move ", home, "; restart R")
  on.exit({
    unlink(home, recursive = TRUE)
    if (dir.exists(aside)) file.rename(aside, home)
  })
  run(base, "-m", "venv", "--clear", home)
  run(own_python(), "-m", "pip", "install", "--upgrade", source)
  run(own_python(), "-c", "import hazardry")
  on.exit(unlink(aside, recursive = TRUE)) # in place of the handler that would put it back
  own_python()
}

# Gives the source as pip takes it. A URL is a git repository unless it names an archive.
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

# Says why hazardry could not use this Python, or gives NULL.
fault_of <- function(python) {
  holds <- function(test) runs_code(python, paste0("import sys; sys.exit(not ", test, ")"))
  if (!runs_code(python, "import sys")) {
    return("is not a Python that runs")
  }
  if (!holds("sys.version_info >= (3, 11)")) {
    return("is older than 3.11")
  }
  # Older releases of reticulate cannot start newer Pythons.
  version <- utils::packageVersion("reticulate")
  newest_minor <- if (version >= "1.40") 99 else if (version >= "1.33") 12 else 11
  if (!holds(sprintf("sys.version_info[:2] <= (3, %d)", newest_minor))) {
    paste("is too new for reticulate", format(version))
  }
}

require_usable <- function(python) {
  if (!is.character(python) || length(python) != 1) fail("python must be the path of one Python")
  fault <- fault_of(python)
  if (!is.null(fault)) fail("'", python, "' ", fault, ", so nothing was changed")
}

# Gives the first Python on the PATH that hazardry can use.
find_python <- function() {
  for (path in Sys.which(c("python3", "python", paste0("python3.", 11:14)))) {
    if (nzchar(path) && is.null(fault_of(path))) {
      return(path)
    }
  }
  fail(
    "found no Python from 3.11 on that reticulate ", format(utils::packageVersion("reticulate")),
    " can start. Install Python 3.11 or upgrade reticulate, or name one with python ="
  )
}
