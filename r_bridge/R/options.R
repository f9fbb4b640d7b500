#' Kernels and bandwidth rules with options
#'
#' Use these in place of a name when a kernel or rule needs options. They are checked at once.
#'
#' | Name | Options |
#' | --- | --- |
#' | `"beta"`, `"epanechnikov"` | `interval` |
#' | `"gl-global"`, `"gl-local"` | `candidates`, `interval`, `penalty` |
#' | `"paper-global"`, `"paper-local"` | `candidates`, `interval`, `penalty` |
#' | `"cv"` | `candidates`, `interval`, `block`, `paper` |
#' | `"knn"` | `k` |
#' | `"plugin-global"`, `"plugin-local"` | `candidates`, `interval`, `pilot` |
#'
#' @param name A name that `kernel` or `bandwidth` takes in [kernel_hazard()].
#' @param ... Its options, by name.
#' @return A list to pass as `kernel` or `bandwidth`.
#' @examples
#' kernel_hazard(
#'   survival::Surv(time, status) ~ 1, data = survival::veteran,
#'   kernel = hazard_kernel("epanechnikov", interval = c(0, 400)),
#'   bandwidth = bandwidth_rule("knn", k = 40)
#' )
#' @export
hazard_kernel <- function(name, ...) checked_option("kernel", name, ...)

#' @rdname hazard_kernel
#' @export
bandwidth_rule <- function(name, ...) checked_option("bandwidth", name, ...)

# Gives a kernel or rule as a list of its name and options, once Python has checked it. The dots
# before the arguments' names keep them from matching an option.
checked_option <- function(.what, .name, ...) {
  option <- list(name = .name, ...)
  python("check_option", stats::setNames(list(option), .what))
  option
}
