library(testthat)
library(metapop)

test_check("metapop")
