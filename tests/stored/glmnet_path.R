# Writes glmnet_data.csv and glmnet_path.csv. Run from this folder: Rscript glmnet_path.R
library(glmnet)
set.seed(1)
x <- round(sweep(matrix(rnorm(60 * 80), 60), 2, runif(80, 0.2, 5), "*") + 1, 2)
colnames(x) <- paste0("x", 1:80)
y <- rbinom(60, 1, plogis(scale(x[, 1:4]) %*% c(1.5, -1, 1, -0.5)))
weight <- sample(1:3, 60, replace = TRUE)
write.csv(data.frame(y, weight, x), "glmnet_data.csv", row.names = FALSE)

path <- function(standardize, weighted) {
  fit <- glmnet(x, y, family = "binomial", standardize = standardize, thresh = 1e-16, maxit = 1e7,
                weights = if (weighted) weight else rep(1, 60), nlambda = 8, lambda.min.ratio = 0.03)
  data.frame(standardize, weighted, lambda = fit$lambda, t(as.matrix(coef(fit))))
}
write.csv(rbind(path(TRUE, FALSE), path(FALSE, FALSE), path(TRUE, TRUE)), "glmnet_path.csv", row.names = FALSE)
