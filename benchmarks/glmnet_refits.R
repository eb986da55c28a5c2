# Print the seconds of each of some runs of cv.glmnet, each without another tenth of the rows.
#   Rscript glmnet_refits.R DATA.csv RUNS
suppressPackageStartupMessages(library(glmnet))

given <- commandArgs(TRUE)
patients <- read.csv(given[1])
x <- data.matrix(patients[startsWith(names(patients), "x")])
set.seed(1)
folds <- rank(patients$y, ties.method = "random") %% 10
for (run in seq_len(as.integer(given[2]))) {
  kept <- folds != run %% 10
  seconds <- system.time(suppressWarnings(cv.glmnet(x[kept, ], patients$y[kept], family = "binomial")))
  cat(seconds[["elapsed"]], "\n")
}
