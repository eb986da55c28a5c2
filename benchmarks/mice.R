# Pool mice's imputations of each study in a folder. Rscript mice.R FOLDER FAMILY
suppressMessages({library(mice); library(survival)})
arguments <- commandArgs(TRUE)
family <- arguments[2]
for (file in list.files(arguments[1], "^study", full.names = TRUE)) {
  study <- read.csv(file, na.strings = "", stringsAsFactors = TRUE)
  study$smoker <- factor(study$smoker)
  if (family == "cox") study$hazard <- nelsonaalen(study, time, y)
  imputed <- mice(study, m = 20, printFlag = FALSE, seed = 1)
  fits <- if (family == "cox") {
    with(imputed, coxph(Surv(time, y) ~ x + z + smoker + ward, ties = "breslow"))
  } else {
    with(imputed, glm(y ~ x + z + smoker + ward, family = family))
  }
  pooled <- summary(pool(fits), conf.int = TRUE)
  pooled <- pooled[pooled$term != "(Intercept)", c("estimate", "2.5 %", "97.5 %")]
  write.csv(pooled, sub("study([^/]*)$", "pooled\\1", file), row.names = FALSE)
}
