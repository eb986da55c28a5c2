# Score test rows with glmnet and joinet.
#   Rscript peers.R TRAIN.csv TEST.csv SCORES.csv METHOD...
# The data have a 0/1 target y, auxiliaries a0, ..., and covariates x0, .... A method is
# glmnet_lasso, glmnet_ridge, joinet_lasso or joinet_ridge. The first row written is the seconds.
# Without the joinet package, its method is run on glmnet and the column's name says so.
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

# Each outcome gets its own fit, and a non-negative lasso combines their out-of-fold scores.
by_stacking <- function(alpha) {
  held_out <- matrix(0, nrow(x), ncol(outcomes))
  scores <- matrix(0, nrow(new), ncol(outcomes))
  for (j in seq_along(families)) {
    seen <- !is.na(outcomes[, j])
    model <- cv.glmnet(x[seen, ], outcomes[seen, j], family = families[j], alpha = alpha,
                       foldid = as.integer(factor(folds[seen])), keep = TRUE)
    held_out[, j] <- predict(model, x, "lambda.min")
    held_out[seen, j] <- model$fit.preval[, match(model$lambda.min, model$lambda)]
    scores[, j] <- predict(model, new, "lambda.min")
  }
  combined <- cv.glmnet(held_out, train$y, family = "binomial", lower.limits = 0, foldid = folds)
  predict(combined, scores, "lambda.min")
}

found <- list()
for (method in given[-(1:3)]) {
  run <- if (startsWith(method, "glmnet")) with_glmnet else with_joinet
  if (startsWith(method, "joinet") && !requireNamespace("joinet", quietly = TRUE)) {
    run <- by_stacking
    method <- sub("joinet", "stacked", method)
  }
  seconds <- system.time(score <- suppressWarnings(run(as.numeric(endsWith(method, "lasso")))))
  found[[method]] <- c(seconds[["elapsed"]], score)
}
write.csv(as.data.frame(found), given[3], row.names = FALSE)
