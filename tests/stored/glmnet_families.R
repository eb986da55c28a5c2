# Writes glmnet_families_data.csv and glmnet_families.csv. Run from this folder with Rscript.
library(glmnet)
set.seed(2)
x <- round(sweep(matrix(rnorm(70 * 25), 70), 2, runif(25, 0.3, 4), "*") + 1, 2)
colnames(x) <- paste0("x", 1:25)
known <- round(rnorm(70, 0, 0.4), 2)
score <- drop(scale(x[, 1:4]) %*% c(0.8, -0.6, 0.5, -0.3)) + known
y <- list(binomial = rbinom(70, 1, plogis(2 * score)), gaussian = round(20 + 3 * score + rnorm(70, 0, 2), 2),
          poisson = rpois(70, exp(0.5 + score)))
weight <- sample(1:3, 70, replace = TRUE)
write.csv(data.frame(y, known, weight, x), "glmnet_families_data.csv", row.names = FALSE)

cases <- expand.grid(family = names(y), alpha = c(1, 0.4, 0), extras = c(FALSE, TRUE), stringsAsFactors = FALSE)
paths <- lapply(seq_len(nrow(cases)), function(k) with(cases[k, ], {
  fit <- glmnet(x, y[[family]], family = family, alpha = alpha, thresh = 1e-18, maxit = 1e7,
                lambda = c(0.3, 0.1, 0.02), weights = if (extras) weight, offset = if (extras) known)
  data.frame(family, alpha, extras, lambda = fit$lambda, signif(t(as.matrix(coef(fit))), 8))
}))
write.csv(do.call(rbind, paths), "glmnet_families.csv", row.names = FALSE)
