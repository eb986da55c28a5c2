# The paper's Algorithm 1 on glmnet, with the folds and the grid of a default auxtrans fit.
#   Rscript glmnet_algorithm1.R DATA.csv RUNS
# The data have a 0/1 target Y0, which may be empty, 0/1 auxiliaries Y1, ..., and covariates x....
# Each run prints one line: its seconds, then the intercept and the coefficients.
suppressPackageStartupMessages(library(glmnet))

deal <- function(strata, count) {
  strata[is.na(strata)] <- -1
  (rank(strata, ties.method = "random") %% count) + 1
}

cross_validate <- function(design, response, folds, penalised) {
  cv.glmnet(design, response, family = "binomial", foldid = folds,
            penalty.factor = as.numeric(penalised), lambda.min.ratio = 1e-2)
}

# Step one stacks a copy of the rows for each outcome, and gives each outcome an intercept.
step_one <- function(covariates, outcomes) {
  long <- na.omit(data.frame(row = c(row(outcomes)), outcome = factor(col(outcomes)), y = c(outcomes)))
  design <- cbind(covariates[long$row, ], model.matrix(~outcome, long)[, -1, drop = FALSE])
  is_covariate <- seq_len(ncol(design)) <= ncol(covariates)
  model <- cross_validate(design, long$y, deal(outcomes[, 1], 10)[long$row], is_covariate)
  coef(model, "lambda.min")[-1][is_covariate]
}

# Step two tunes once, then refits with each selected column's correction held at zero.
step_two <- function(covariates, target, direction, own, other) {
  count <- ncol(covariates)
  design <- cbind(covariates, covariates %*% direction)[own, ]
  penalised <- seq_len(count + 1) <= count
  model <- cross_validate(design, target[own], deal(target[own], 10), penalised)
  as_rule <- function(b) b[seq_len(count + 1)] + b[count + 2] * c(0, direction)
  best <- list(loss = Inf, rule = as_rule(as.vector(coef(model, "lambda.min"))))
  for (k in which(direction != 0)) {
    refit <- glmnet(design, target[own], family = "binomial", exclude = k,
                    penalty.factor = as.numeric(penalised),
                    lambda = head(model$lambda, match(model$lambda.min, model$lambda)))
    rule <- as_rule(coef(refit)[, refit$dim[2]])
    score <- rule[1] + covariates[other, ] %*% rule[-1]
    loss <- -mean(plogis(ifelse(target[other] == 1, score, -score), log.p = TRUE))
    if (loss < best$loss) best <- list(loss = loss, rule = rule)
  }
  best$rule
}

given <- commandArgs(TRUE)
rows <- read.csv(given[1])
covariates <- data.matrix(rows[startsWith(names(rows), "x")])
outcomes <- data.matrix(rows[startsWith(names(rows), "Y")])
known <- !is.na(outcomes[, 1])
for (run in seq_len(as.integer(given[2]))) {
  set.seed(run)
  started <- Sys.time()
  first <- deal(outcomes[, 1], 2) == 1
  total <- 0
  for (half in list(first, !first)) suppressWarnings({
    direction <- step_one(covariates[half, ], outcomes[half, ])
    total <- total + step_two(covariates, outcomes[, 1], direction, half & known, !half & known)
  })
  cat(as.numeric(Sys.time() - started, units = "secs"), total / 2, "\n")
}
