# Fits one trait over a season with glmmTMB, which has no spatial surface. series.py calls this.
#   Rscript series.R FILE TRAIT GENOTYPE ROW COL TRIAL   prints the number of plots
args <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(glmmTMB))

data <- read.csv(args[1], check.names = FALSE)
d <- na.omit(setNames(data[args[2:6]], c("y", "gen", "row", "col", "site")))
d[-1] <- lapply(d[-1], factor)
fit <- glmmTMB(
  y ~ 0 + site + diag(0 + site | row) + diag(0 + site | col) + rr(0 + site | gen, d = 1) + diag(0 + site | gen),
  dispformula = ~ 0 + site, data = d, REML = TRUE
)
cat(nobs(fit), "\n")
