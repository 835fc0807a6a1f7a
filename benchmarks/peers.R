# Runs R SpATS and LMMsolver through their documented functions. speed.py calls this.
#   Rscript peers.R has PACKAGE
#   Rscript peers.R PACKAGE FILE TRAIT GENOTYPE ROW_SEGMENTS COL_SEGMENTS REPEATS   prints the seconds of each fit
#   Rscript peers.R season FILE TRIAL GENOTYPE ROW COL OUT MAPS TRAIT...
args <- commandArgs(trailingOnly = TRUE)

plots <- function(data, trait, genotype, row = "row", col = "col") {
  d <- data.frame(y = data[[trait]], gen = data[[genotype]], row = data[[row]], col = data[[col]])
  d <- d[!is.na(d$row) & !is.na(d$col) & !is.na(d$gen), ]
  transform(d, gen = factor(gen), R = factor(row), C = factor(col))
}

fit_spats <- function(d, rows, cols, random = TRUE) {
  surface <- as.formula(sprintf("~ PSANOVA(col, row, nseg = c(%d, %d), nest.div = 2)", cols, rows))
  SpATS(response = "y", genotype = "gen", genotype.as.random = random, spatial = surface, random = ~ R + C,
        data = d, control = list(monitoring = 0))
}

# LMMsolver has no PS-ANOVA, so it fits its nearest model: a tensor-product spline on the nested segments.
fit_lmm <- function(d, rows, cols) {
  surface <- as.formula(sprintf("~ spl2D(x1 = row, x2 = col, nseg = c(%d, %d))", rows / 2, cols / 2))
  LMMsolve(fixed = y ~ 1, random = ~ gen + R + C, spline = surface, data = d[!is.na(d$y), ])
}

one_trait <- function(data, trial, trait) {
  d <- plots(data[data[[args[3]]] == trial, ], trait, args[4], args[5], args[6])
  if (all(is.na(d$y))) return(0)
  segments <- function(x) min(100, 2 * ceiling(length(unique(x)) / 2))
  stem <- file.path(args[7], make.names(paste(trial, trait)))
  for (random in c(FALSE, TRUE)) {
    fit <- fit_spats(d, segments(d$row), segments(d$col), random)
    write.csv(predict(fit, which = "gen"), paste0(stem, random, ".csv"))
  }
  if (args[8] == "maps") {
    png(paste0(stem, ".png"), 1500, 1000)
    plot(fit)
    dev.off()
  }
  1
}

if (args[1] == "has") {
  cat(if (requireNamespace(args[2], quietly = TRUE)) as.character(packageVersion(args[2])) else "")
} else if (args[1] == "season") {
  suppressMessages(library(SpATS))
  data <- read.csv(args[2], check.names = FALSE)
  work <- expand.grid(trait = args[-(1:8)], trial = unique(data[[args[3]]]), stringsAsFactors = FALSE)
  done <- parallel::mclapply(seq_len(nrow(work)), function(i) {
    tryCatch(one_trait(data, work$trial[i], work$trait[i]), error = function(e) 0)
  }, mc.cores = 2)
  cat(sum(unlist(done)), "\n")
} else {
  suppressMessages(library(args[1], character.only = TRUE))
  d <- plots(read.csv(args[2], check.names = FALSE), args[3], args[4])
  for (run in seq_len(as.integer(args[7]))) {
    fitter <- if (args[1] == "SpATS") fit_spats else fit_lmm
    cat(system.time({
      fit <- fitter(d, as.integer(args[5]), as.integer(args[6]))
      if (args[1] == "SpATS") predict(fit, which = "gen")
    })[["elapsed"]], "\n")
  }
}
