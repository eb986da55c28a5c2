# Pool many of mice's imputations of mice_data.csv, so that little Monte Carlo error is left.
# Run from this folder.
suppressMessages({library(mice); library(survival)})
study <- read.csv("mice_data.csv", na.strings = "", stringsAsFactors = TRUE)
study$smoker <- factor(study$smoker)
study$hazard <- nelsonaalen(study, time, died)
covariates <- c("x", "z", "smoker", "ward", "a")

pooled <- function(family, outcomes, model) {
  imputed <- mice(study[c(covariates, outcomes)], m = 300, printFlag = FALSE, seed = 1,
                  method = c("norm", "", "logreg", "polyreg", "", rep("", length(outcomes))))
  table <- summary(pool(lapply(complete(imputed, "all"), model)))
  data.frame(family, table[table$term != "(Intercept)", c("term", "estimate", "std.error")])
}
results <- rbind(
  pooled("binomial", "failed", function(d) glm(failed ~ x + z + smoker + ward, binomial, d)),
  pooled("gaussian", "score", function(d) lm(score ~ x + z + smoker + ward, d)),
  pooled("cox", c("died", "time", "hazard"),
         function(d) coxph(Surv(time, died) ~ x + z + smoker + ward, d, ties = "breslow"))
)
write.csv(results, "mice.csv", row.names = FALSE)

# Rubin's rules alone, with 40 degrees of freedom in the complete data and with infinitely many.
estimates <- c(0.52, 0.61, 0.38, 0.47, 0.70)
variances <- c(0.020, 0.024, 0.019, 0.022, 0.025)
rules <- lapply(c(42, Inf), function(n) unlist(pool.scalar(estimates, variances, n, 2)[c("qbar", "t", "df")]))
write.csv(do.call(rbind, rules), "mice_rules.csv", row.names = FALSE)
