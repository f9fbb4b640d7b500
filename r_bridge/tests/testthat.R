library(testthat)
library(hazardry)

test_check("hazardry")
