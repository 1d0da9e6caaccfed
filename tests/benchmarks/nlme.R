# Usage: Rscript nlme.R panel.csv. Prints the faster optimiser's seconds, and its log-likelihood.
suppressMessages(library(nlme))
panel <- read.csv(commandArgs(TRUE)[1])
formula <- reformulate(grep("^x", names(panel), value = TRUE), "y", intercept = FALSE)
runs <- sapply(rep(c("nlminb", "optim"), 2), function(optimiser) {
  seconds <- system.time(fit <- lme(formula, panel, ~ 1 | unit, correlation = corAR1(form = ~ t | unit), method = "ML",
                                    control = lmeControl(opt = optimiser)))[["elapsed"]]
  c(seconds, logLik(fit))
})
cat(runs[, which.min(runs[1, ])], "\n")
