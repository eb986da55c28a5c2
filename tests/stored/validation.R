# Writes validation_data.csv and validation.csv. Run from this folder with Rscript.
suppressMessages({library(rms); library(pROC)})
set.seed(3)
score <- round(rnorm(250, -0.8, 1.4), 1)
y <- rbinom(250, 1, plogis(0.3 + 0.8 * score))
write.csv(data.frame(y, score), "validation_data.csv", row.names = FALSE)

found <- val.prob(logit = score, y = y, pl = FALSE)
delong <- ci.auc(roc(y, score, quiet = TRUE), method = "delong")
slope <- confint.default(glm(y ~ score, binomial, control = list(epsilon = 1e-14)))["score", ]
shift <- glm(y ~ offset(score), binomial, control = list(epsilon = 1e-14))
write.csv(data.frame(
  measure = c("auc", "brier", "calibration_slope", "calibration_intercept"),
  estimate = c(delong[2], found["Brier"], found["Slope"], coef(shift)),
  lower = c(delong[1], NA, slope[1], confint.default(shift)[1]),
  upper = c(delong[3], NA, slope[2], confint.default(shift)[2])
), "validation.csv", row.names = FALSE)
