# Writes event_times_data.csv and event_times.csv. Run from this folder with Rscript.
suppressMessages({library(survival); library(glmnet); library(MASS); library(riskRegression)})
set.seed(3)
n <- 240
x <- round(sweep(matrix(rnorm(n * 6), n), 2, c(1, 3, 0.5, 1, 2, 1), "*") + 1, 2)
colnames(x) <- paste0("x", 1:6)
d <- data.frame(x, arm = sample(c("a", "b", "c"), n, TRUE), centre = sample(c("north", "south", "west"), n, TRUE),
                weight = sample(1:3, n, TRUE), known = round(rnorm(n, 0, 0.3), 2), family = sample(80, n, TRUE))
score <- drop(scale(x[, 1:3]) %*% c(0.7, -0.5, 0.3)) + 0.4 * (d$arm == "b") + d$known
ends <- cbind(runif(n, 0, 14), rweibull(n, 1.3, 6) * exp(-score), rexp(n, 0.06))
d$time <- ceiling(10 * apply(ends, 1, min)) / 10  # with many ties
d$cause <- apply(ends, 1, which.min) - 1
d$event <- 1 * (d$cause == 1)
d$grade <- findInterval(score + rlogis(n), c(-2, -0.5, 0.5, 2.5))
write.csv(d, "event_times_data.csv", row.names = FALSE)

results <- list()
keep <- function(case, values) {
  results[[case]] <<- data.frame(case, position = seq_along(values), value = signif(as.vector(values), 10))
}
keep_fit <- function(case, fit, variance = vcov(fit)) {
  keep(paste(case, "coef"), coef(fit))
  keep(paste(case, "se"), sqrt(diag(variance))[seq_along(coef(fit))])
}
tight <- coxph.control(eps = 1e-11, toler.chol = 1e-13)

plain <- coxph(Surv(time, event) ~ x1 + x2 + x3 + arm, d, ties = "breslow", control = tight, x = TRUE)
keep_fit("plain", plain)
keep("plain risk", 1 - summary(survfit(plain, d, ctype = 1), times = c(1, 2, 5))$surv)
keep("plain zph", cox.zph(plain)$table[, "chisq"])
keep("plain concordance", with(concordance(plain), c(concordance, var)))

layered <- coxph(Surv(time, event) ~ x1 + x2 + x3 + arm + strata(centre), d, ties = "breslow", control = tight)
keep_fit("strata", layered)
keep("strata risk", 1 - summary(survfit(layered, d, ctype = 1), times = c(1, 2, 5))$surv)
keep("strata zph", cox.zph(layered)$table[, "chisq"])
keep("strata concordance", with(concordance(layered), c(concordance, var)))

weighted <- coxph(Surv(time, event) ~ x1 + x2 + x3 + arm + strata(centre) + offset(known), d,
                  weights = weight, robust = TRUE, ties = "breslow", control = tight)
keep_fit("weighted", weighted)
keep("weighted concordance", with(concordance(weighted), c(concordance, var)))
keep_fit("grouped", coxph(Surv(time, event) ~ x1 + x2 + x3 + arm, d, cluster = family, ties = "breslow", control = tight))

d$patient <- seq_len(n)
long <- finegray(Surv(time, factor(cause)) ~ ., d, etype = "1")
competing <- coxph(Surv(fgstart, fgstop, fgstatus) ~ x1 + x2 + x3 + arm, long, weights = fgwt,
                   cluster = patient, ties = "breslow", control = tight)
keep_fit("competing", competing)
keep("competing risk", 1 - summary(survfit(competing, d, ctype = 1), times = c(1, 2, 5))$surv)
long <- finegray(Surv(time, factor(cause)) ~ x1 + x2 + x3 + arm + patient + centre + strata(centre), d, etype = "1")
keep_fit("competing strata", coxph(Surv(fgstart, fgstop, fgstatus) ~ x1 + x2 + x3 + arm + strata(centre), long,
                                   weights = fgwt, cluster = patient, ties = "breslow", control = tight))

exact <- list(reltol = 1e-15, maxit = 1000)
graded <- polr(factor(grade) ~ x1 + x2 + x3 + arm, d, Hess = TRUE, control = exact)
keep_fit("ordinal", graded)
keep("ordinal probability", t(fitted(graded)))
keep_fit("ordinal weighted", polr(factor(grade) ~ x1 + x2 + x3 + arm + offset(known), d, weights = weight,
                                  Hess = TRUE, control = exact))

glmnet.control(epsnr = 1e-14, mxitnr = 500)  # a stratified fit stops early by default
penalties <- c(0.1, 0.03, 0.005)
for (alpha in c(1, 0.4, 0)) {
  path <- glmnet(x, Surv(d$time, d$event), family = "cox", alpha = alpha, lambda = penalties, thresh = 1e-16)
  keep(paste("glmnet", alpha), as.matrix(coef(path)))
  path <- glmnet(x, stratifySurv(Surv(d$time, d$event), d$centre), family = "cox", alpha = alpha,
                 lambda = penalties, weights = d$weight, offset = d$known, thresh = 1e-16)
  keep(paste("glmnet extras", alpha), as.matrix(coef(path)))
}

# Measures of a fixed column of risks, at a horizon that some patients' times equal.
risk <- plogis(d$x1 - 1.5)
for (status in c("event", "cause")) {
  d$status <- d[[status]]
  found <- Score(list(risk), Hist(time, status) ~ 1, d, times = 4, cause = 1, null.model = FALSE)
  keep(paste(status, "auc"), unlist(found$AUC$score[, c("AUC", "se")]))
  keep(paste(status, "brier"), unlist(found$Brier$score[, c("Brier", "se")]))
  curve <- survfit(Surv(time, factor(status)) ~ 1, d)
  keep(paste(status, "incidence"), summary(curve, times = c(1, 4, 8))$pstate[, 2])
  keep(paste(status, "at risk"), summary(curve, times = c(1, 4, 8))$n.risk[, 1])
}
write.csv(do.call(rbind, results), "event_times.csv", row.names = FALSE)
