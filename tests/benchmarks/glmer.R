# Arguments: a CSV of y, unit and whitened columns; the family; and our sigma_unit and coefficients.
# Prints the fewest nodes within 0.001 of the exact log-likelihood, and the faster optimiser's time with them.
suppressMessages(library(lme4))
loaded <- proc.time()[["elapsed"]]
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1])
family <- if (arguments[2] == "poisson") poisson() else binomial(arguments[2])
formula <- reformulate(c("0", grep("^x", names(data), value = TRUE), "(1 | unit)"), "y")
loglik <- function(nodes) glmer(formula, data, family, nAGQ = nodes, devFunOnly = TRUE)(as.numeric(arguments[-(1:2)])) / -2
exact <- loglik(60)
nodes <- Find(function(nodes) abs(loglik(nodes) - exact) < 0.001, c(3, 5, 7, 9, 11, 15, 21, 25, 35, 50))
fit <- function(optimizer) {
  system.time(vcov(glmer(formula, data, family, nAGQ = nodes, control = glmerControl(optimizer))))[["elapsed"]]
}
cat(nodes, min(fit("bobyqa"), fit("nloptwrap")), loaded, "\n")
