# The seconds that lmer takes for a model by maximum likelihood, at its best of three, and the log-likelihood.
# Rscript lmer.R file.csv "y ~ t + (1 + t | id)"
suppressMessages(library(lme4))
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1])
control <- lmerControl(calc.derivs = FALSE)
seconds <- replicate(3, system.time(fit <<- lmer(as.formula(arguments[2]), data, REML = FALSE, control = control))[["elapsed"]])
cat(min(seconds), format(as.numeric(logLik(fit)), digits = 12), "\n")
