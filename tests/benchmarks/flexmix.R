# Arguments: a CSV of y, unit, regressors x* and membership terms w*; the groups; and the starts.
suppressMessages(library(flexmix))
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1])
formula <- as.formula(paste("y ~", paste(grep("^x", names(data), value = TRUE), collapse = " + "), "| unit"))
covariates <- grep("^w", names(data), value = TRUE)
membership <- if (length(covariates)) FLXPmultinom(reformulate(covariates)) else FLXPconstant()
set.seed(1)
seconds <- system.time(
  fit <- stepFlexmix(formula, data = data, k = as.integer(arguments[2]), nrep = as.integer(arguments[3]),
                     concomitant = membership, verbose = FALSE)
)[["elapsed"]]
cat(seconds, logLik(fit), "\n")
