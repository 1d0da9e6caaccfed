# Arguments: a CSV, an lme4 formula, a family, and a 0/1 or continuous variable.
# Prints that variable's average effect over a normal unit effect, and its standard error.
suppressMessages(library(lme4))
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1])
formula <- as.formula(arguments[2])
family <- switch(arguments[3], gaussian = gaussian(), poisson = poisson(), binomial(arguments[3]))
name <- arguments[4]
fit <- if (arguments[3] == "gaussian") lmer(formula, data, REML = FALSE) else
  glmer(formula, data, family, nAGQ = 50, control = glmerControl("bobyqa"))
rule <- GHrule(60)
average <- function(value, beta, sd) {
  data[[name]] <- value
  index <- drop(model.matrix(nobars(formula), data) %*% beta)
  mean(sapply(sd * rule[, "z"], function(c) family$linkinv(index + c)) %*% rule[, "w"])
}
effect <- function(p) {
  x <- data[[name]]
  if (all(x %in% 0:1)) average(1, p[-1], p[1]) - average(0, p[-1], p[1]) else
    (average(x + 1e-4, p[-1], p[1]) - average(x - 1e-4, p[-1], p[1])) / 2e-4
}
p <- c(attr(VarCorr(fit)[[1]], "stddev"), fixef(fit))
slopes <- sapply(seq_along(p), function(j) (effect(replace(p, j, p[j] + 1e-5)) - effect(p)) / 1e-5)
covariance <- if (arguments[3] == "gaussian") as.matrix(bdiag(0, vcov(fit))) else 2 * solve(fit@optinfo$derivs$Hessian)
cat(effect(p), sqrt(slopes %*% covariance %*% slopes), "\n")
