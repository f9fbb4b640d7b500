library(survival)

# Plots go nowhere, but are recorded, so that tests can read what was drawn.
drawn_text <- function(draw) {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  grDevices::dev.control("enable")
  draw
  calls <- lapply(grDevices::recordPlot()[[1]], function(entry) as.list(entry[[2]])[-1])
  unname(rapply(calls, identity, classes = "character", how = "unlist"))
}

hazard_of <- function(fit) as.data.frame(fit)$hazard

older <- transform(subset(flchain, futime > 0), exit = age + futime / 365.25)
