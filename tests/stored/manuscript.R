# Writes manuscript_data.csv, manuscript.csv and sample_size.csv. Run from this folder with Rscript.
suppressMessages({library(rms); library(pROC); library(metafor); library(pmsampsize)})
set.seed(8)
n <- 900
d <- data.frame(
  age = round(rnorm(n, 68, 10)), pressure = round(rnorm(n, 150, 22)),
  state = sample(c("alert", "drowsy", "unconscious"), n, TRUE, c(0.6, 0.25, 0.15)),
  hospital = sample(1:7, n, TRUE)
)
score <- with(d, 0.06 * (age - 68) + 5e-4 * (pressure - 150)^2 + (state != "alert") - 1)
score <- score * runif(7, 0.4, 1.6)[d$hospital] + rnorm(7, 0, 0.6)[d$hospital]
latent <- score + rlogis(n)
d$poor <- as.integer(latent > 0)
d$grade <- findInterval(latent, c(-1, 0, 1))
d$level <- round(latent, 2)
d$time <- pmin(round(rexp(n, exp(score)), 5), 2)
d$died <- as.integer(d$time < 2)
d$old <- round(plogis(0.04 * (d$age - 72)), 4)
write.csv(d, "manuscript_data.csv", row.names = FALSE)

found <- list()
keep <- function(name, values) {
  found[[name]] <<- data.frame(name, position = seq_along(values), value = as.numeric(values))
}

# A rule from the first 300 rows is validated on the others.
new <- d[-(1:300), ]
new$score <- predict(glm(poor ~ age + state, binomial, d[1:300, ]), new)
by_hospital <- function(f) t(sapply(split(new, new$hospital), f))
estimates <- list(
  auc = by_hospital(function(h) {
    curve <- roc(h$poor, h$score, direction = "<", quiet = TRUE)
    a <- as.numeric(auc(curve))
    c(qlogis(a), var(curve) / (a * (1 - a))^2)
  }),
  calibration_intercept = by_hospital(function(h) {
    fit <- glm(poor ~ offset(score), binomial, h, epsilon = 1e-14)
    c(coef(fit), vcov(fit))
  }),
  calibration_slope = by_hospital(function(h) {
    fit <- glm(poor ~ score, binomial, h, epsilon = 1e-14)
    c(coef(fit)[2], vcov(fit)[2, 2])
  })
)
for (name in names(estimates)) {
  pooled <- rma(estimates[[name]][, 1], estimates[[name]][, 2], test = "adhoc",
                control = list(threshold = 1e-10))
  back <- if (name == "auc") plogis else identity
  reach <- qt(0.975, pooled$k - 2) * sqrt(pooled$se^2 + pooled$tau2)
  keep(name, c(back(c(pooled$b, pooled$ci.lb, pooled$ci.ub)), pooled$I2 / 100,
               back(c(pooled$b) + c(-1, 1) * reach), sqrt(pooled$tau2)))
}
paired <- roc.test(roc(new$poor, new$score, quiet = TRUE), roc(new$poor, new$old, quiet = TRUE))
keep("versus", c(-diff(paired$estimate), paired$conf.int))

right <- "~ age + rcs(pressure, 4) + state"
fits <- list(
  binomial = lrm(as.formula(paste("poor", right)), d, eps = 1e-10),
  ordinal = lrm(as.formula(paste("grade", right)), d, eps = 1e-10),
  gaussian = ols(as.formula(paste("level", right)), d),
  cox = cph(as.formula(paste("Surv(time, died)", right)), d, method = "breslow", eps = 1e-8)
)
at <- function(pressure, state) list(age = 70, pressure = pressure, state = state)
for (family in names(fits)) {
  fit <- fits[[family]]
  pressure <- contrast(fit, at(190, "alert"), at(140, "alert"))
  state <- contrast(fit, at(150, "unconscious"), at(150, "drowsy"))
  keep(paste(family, "pressure"), unlist(pressure[c("Contrast", "Lower", "Upper")]))
  keep(paste(family, "state"), unlist(state[c("Contrast", "Lower", "Upper")]))
  tests <- anova(fit)[c("age", "pressure", "state"), ]
  chi2 <- if (family == "gaussian") tests[, "F"] * tests[, "d.f."] else tests[, "Chi-Square"]
  keep(paste(family, "chi2"), chi2)
}
write.csv(do.call(rbind, found), "manuscript.csv", row.names = FALSE)

cases <- data.frame(
  parameters = c(24, 24, 3, 30, 10, 25, 8),
  prevalence = c(0.174, 0.174, 0.4, NA, NA, NA, NA),
  r2 = c(0.288, NA, 0.02, 0.051, 0.2, 0.2, 0.72),
  auc = c(NA, 0.89, NA, NA, NA, NA, NA),
  rate = c(NA, NA, NA, 0.065, 0.2, NA, NA),
  follow_up = c(NA, NA, NA, 2.07, 3, NA, NA),
  horizon = c(NA, NA, NA, 2, 2, NA, NA),
  mean = c(NA, NA, NA, NA, NA, 1.9, 20),
  sd = c(NA, NA, NA, NA, NA, 0.6, 5),
  shrinkage = c(0.9, 0.9, 0.85, 0.9, 0.9, 0.9, 0.9)
)
sizes <- t(sapply(seq_len(nrow(cases)), function(k) with(cases[k, ], {
  type <- if (!is.na(prevalence)) "b" else if (!is.na(rate)) "s" else "c"
  size <- pmsampsize(
    type, parameters = parameters, shrinkage = shrinkage, prevalence = prevalence,
    csrsquared = if (type == "c") NA else r2, rsquared = if (type == "c") r2 else NA,
    cstatistic = auc, rate = rate, meanfup = follow_up, timepoint = horizon,
    intercept = mean, sd = sd
  )
  c(first = size$results_table[1, 1], second = size$results_table[2, 1], all = size$sample_size)
})))
write.csv(cbind(cases, sizes), "sample_size.csv", row.names = FALSE)
