# Seconds for cv.glmnet's Cox lasso with its defaults. Usage: Rscript glmnet_cox.R rows.csv
suppressMessages({library(survival); library(glmnet)})
rows <- read.csv(commandArgs(TRUE)[1])
x <- as.matrix(rows[grep("^x", names(rows))])
set.seed(0)
cat(system.time(suppressWarnings(cv.glmnet(x, Surv(rows$time, rows$event), family = "cox")))[["elapsed"]])
