# Arguments: a CSV of y, unit, whitened columns x and inflation terms z; the kind of model; the exact log-likelihood.
# Prints the seconds of a fit with its errors, and its log-likelihood. clmm gets the fewest nodes that come within 0.01.
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1])
data$unit <- factor(data$unit)
kind <- arguments[2]
terms <- function(prefix) grep(prefix, names(data), value = TRUE)
formula <- reformulate(c(terms("^x"), "(1 | unit)"), "y")
timed <- function(fitting) {
  seconds <- system.time({fit <- fitting(); vcov(fit)})[["elapsed"]]
  c(seconds, logLik(fit))
}
if (kind %in% c("probit", "logit")) {
  suppressMessages(library(ordinal))
  data$y <- ordered(data$y)
  for (nodes in c(5, 9, 15, 25)) {
    found <- timed(function() clmm(formula, data = data, link = kind, nAGQ = nodes))
    if (abs(found[2] - as.numeric(arguments[3])) < 0.01) break
  }
} else {
  suppressMessages(library(glmmTMB))
  family <- switch(kind, zip = poisson(), zinb = nbinom2(), gamma = Gamma("log"), beta = beta_family())
  inflation <- if (length(terms("^z"))) reformulate(terms("^z")) else ~0
  fitting <- function() glmmTMB(formula, data, family, ziformula = inflation)
  found <- pmin(timed(fitting), timed(fitting))
}
cat(found, "\n")
