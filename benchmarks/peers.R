# Score test rows with glmnet and joinet.
#   Rscript peers.R TRAIN.csv TEST.csv SCORES.csv METHOD...
# The data have a 0/1 target y, auxiliaries a0, ..., and covariates x0, .... A method is
# glmnet_lasso, glmnet_ridge, joinet_lasso or joinet_ridge. The first row written is the seconds.
suppressPackageStartupMessages(library(glmnet))

given <- commandArgs(TRUE)
train <- read.csv(given[1])
part <- function(rows, letter) data.matrix(rows[startsWith(names(rows), letter)])
x <- part(train, "x")
new <- part(read.csv(given[2]), "x")

# joinet wants outcomes that run together, and enough of each in every fold.
auxiliaries <- part(train, "a")
usable <- apply(auxiliaries, 2, function(a) sum(a != median(a, na.rm = TRUE), na.rm = TRUE) >= 5)
auxiliaries <- auxiliaries[, usable, drop = FALSE]
against <- which(suppressWarnings(cor(train$y, auxiliaries, use = "pairwise")) < 0)
auxiliaries[, against] <- -auxiliaries[, against]
outcomes <- cbind(train$y, auxiliaries)
families <- c("binomial", rep("gaussian", ncol(auxiliaries)))
set.seed(1)
folds <- rank(train$y, ties.method = "random") %% 10 + 1

with_glmnet <- function(alpha) {
  predict(cv.glmnet(x, train$y, family = "binomial", alpha = alpha, foldid = folds), new, "lambda.min")
}

with_joinet <- function(alpha) {
  model <- joinet::joinet(outcomes, x, family = families, foldid = folds, alpha.base = alpha)
  predict(model, new, type = "link")$meta[, 1]
}

found <- list()
for (method in given[-(1:3)]) {
  run <- if (startsWith(method, "glmnet")) with_glmnet else with_joinet
  seconds <- system.time(score <- suppressWarnings(run(as.numeric(endsWith(method, "lasso")))))
  found[[method]] <- c(seconds[["elapsed"]], score)
}
write.csv(as.data.frame(found), given[3], row.names = FALSE)
