# Arguments: a CSV of y, unit, whitened columns x and inflation terms z; and the kind of model.
# Prints the seconds of a fit with its errors, and its log-likelihood. clmm gets only five nodes, which favours it.
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1])
data$unit <- factor(data$unit)
kind <- arguments[2]
terms <- function(prefix) grep(prefix, names(data), value = TRUE)
formula <- reformulate(c(terms("^x"), "(1 | unit)"), "y")
timed <- function(fitting) {
  seconds <- system.time({fit <- fitting(); try(vcov(fit))})[["elapsed"]]
  c(seconds, logLik(fit))
}
if (kind %in% c("probit", "logit")) {
  suppressMessages(library(ordinal))
  data$y <- ordered(data$y)
  found <- timed(function() clmm(formula, data = data, link = kind, nAGQ = 5))
} else {
  suppressMessages(library(glmmTMB))
  family <- switch(kind, zip = poisson(), zinb = nbinom2(), gamma = Gamma("log"), beta = beta_family())
  inflation <- if (length(terms("^z"))) reformulate(terms("^z")) else ~0
  fitting <- function() glmmTMB(formula, data, family, ziformula = inflation)
  found <- pmin(timed(fitting), timed(fitting))
}
cat(found, "\n")
