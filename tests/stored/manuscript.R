# Writes manuscript_data.csv, manuscript.csv, bootstrap_copies.csv and sample_size.csv. Run from
# this folder with Rscript.
packages <- c("rms", "pROC", "metafor", "pmsampsize", "tableone", "survey", "sandwich", "mitml",
              "riskRegression", "survival", "glmnet", "lmtest")
for (name in packages) suppressMessages(library(name, character.only = TRUE))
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
# Means are pooled on the log scale by penalised quasi-likelihood. A mean's variance follows its power.
linearised <- function(means, sizes, power = 1) {
  fitted <- rep(weighted.mean(means[, 1], sizes), nrow(means))
  for (step in 1:60) {
    information <- sizes * fitted^(2 - power)
    dispersion <- weighted.mean(sizes * means[, 2] / fitted^power, information)
    working <- cbind(log(fitted) + means[, 1] / fitted - 1, dispersion / information)
    fitted <- exp(blup(rma(working[, 1], working[, 2], control = list(threshold = 1e-10)))$pred)
  }
  working
}
with_variance <- function(estimate) c(coef(estimate), vcov(estimate))
sampled <- function(h) svydesign(~1, weights = ~1, data = h)
ratios <- by_hospital(function(h) with_variance(svyratio(~poor, ~plogis(score), sampled(h))))
estimates$observed_expected <- linearised(ratios, c(tapply(plogis(new$score), new$hospital, sum)))
losses <- by_hospital(function(h) with_variance(svymean(~I((poor - plogis(score))^2), sampled(h))))
estimates$brier <- linearised(losses, tabulate(new$hospital))
keep_pooled <- function(name, estimates, back = identity) {
  pooled <- rma(estimates[, 1], estimates[, 2], test = "adhoc", control = list(threshold = 1e-10))
  reach <- qt(0.975, pooled$k - 2) * sqrt(pooled$se^2 + pooled$tau2)
  keep(name, c(back(c(pooled$b, pooled$ci.lb, pooled$ci.ub)), pooled$I2 / 100,
               back(c(pooled$b) + c(-1, 1) * reach), sqrt(pooled$tau2)))
}
for (name in names(estimates)) {
  keep_pooled(name, estimates[[name]], switch(name, auc = plogis, observed_expected = , brier = exp, identity))
}

# The other families' measures, in the hospitals and in wards of 20 patients, where variances have a floor.
new$ward <- (seq_len(nrow(new)) - 1) %/% 20
predicted <- function(fit, ...) predict(fit, new, ...)
new$level_hat <- predicted(lm(level ~ age + state, d[1:300, ]))
new$grade_hat <- predicted(glm(grade ~ age + state, poisson, d[1:300, ]), type = "response")
new$hazard <- predicted(coxph(Surv(time, died) ~ age + state, d[1:300, ], ties = "breslow"))
for (cluster in c("hospital", "ward")) {
  each <- function(f) t(sapply(split(new, new[[cluster]]), f))
  sizes <- c(table(new[[cluster]]))
  mean_loss <- function(loss, power) {
    linearised(each(function(h) with_variance(svymean(loss(h), sampled(h)))), sizes, power)
  }
  floored <- function(found, always = FALSE) {
    usual <- weighted.mean(sizes * found[, 2], sizes) / sizes
    raised <- pmax(found[, 2], usual) * (sizes - 2) / (sizes - 4)
    cbind(found[, 1], ifelse(always | sizes < 30, raised, found[, 2]))
  }
  named <- function(measure) paste(measure, "by", cluster)
  squared <- mean_loss(function(h) (h$level - h$level_hat)^2, 2)
  keep_pooled(named("mse"), squared, exp)
  keep_pooled(named("rmse"), cbind(squared[, 1] / 2, squared[, 2] / 4), exp)
  keep_pooled(named("mae"), mean_loss(function(h) abs(h$level - h$level_hat), 2), exp)
  keep_pooled(named("r2"), floored(always = TRUE, each(function(h) {
    unexplained <- svyratio(~I((level - level_hat)^2), ~I((level - mean(level))^2), sampled(h))
    c(1 - coef(unexplained), vcov(unexplained))
  })))
  keep_pooled(named("calibration_slope"), floored(each(function(h) {
    fit <- lm(level ~ level_hat, h)
    c(coef(fit)[2], vcov(fit)[2, 2])
  })))
  keep_pooled(named("calibration_intercept"), floored(each(function(h) with_variance(lm(level - level_hat ~ 1, h)))))
  keep_pooled(named("deviance"), mean_loss(function(h) poisson()$dev.resids(h$grade, h$grade_hat, 1), 2), exp)
  keep_pooled(named("log_loss"), mean_loss(function(h) -dbinom(h$poor, 1, plogis(h$score), log = TRUE), 1), exp)
  keep_pooled(named("concordance"), back = plogis, each(function(h) {
    ranked <- concordance(Surv(time, died) ~ hazard, h, reverse = TRUE)
    c(qlogis(coef(ranked)), vcov(ranked) * nrow(h) / (nrow(h) - 1) / (coef(ranked) * (1 - coef(ranked)))^2)
  }))
}
paired <- roc.test(roc(new$poor, new$score, quiet = TRUE), roc(new$poor, new$old, quiet = TRUE))
keep("versus", c(-diff(paired$estimate), paired$conf.int))

# The other paired differences, each with its 95% limits.
with_limits <- function(estimate, variance) c(estimate) + c(0, -1, 1) * qnorm(0.975) * sqrt(c(variance))
new$risk <- plogis(new$score)
scored <- Score(list(old = new$old, ours = new$risk), poor ~ 1, new, metrics = "brier", null.model = FALSE)
keep("versus brier", unlist(scored$Brier$contrasts[, c("delta.Brier", "lower", "upper")]))
mean_difference <- function(f) {
  paired <- t.test(f(new$risk), f(new$old), paired = TRUE)
  with_limits(paired$estimate, paired$stderr^2)
}
keep("versus log_loss", mean_difference(function(risk) -dbinom(new$poor, 1, risk, log = TRUE)))
keep("versus net_benefit_0.4",
     mean_difference(function(risk) (risk > 0.4) * ifelse(new$poor == 1, 1, -0.4 / 0.6)))
both <- data.frame(patient = seq_len(nrow(new)), poor = new$poor, score = c(qlogis(new$old), new$score),
                   ours = rep(0:1, each = nrow(new)))
last_term <- function(formula) {
  fit <- glm(formula, binomial, both, epsilon = 1e-14)
  k <- length(coef(fit))
  with_limits(coef(fit)[k], vcovCL(fit, ~patient)[k, k])
}
keep("versus calibration_slope", last_term(poor ~ ours * score))
keep("versus calibration_intercept", last_term(poor ~ ours + offset(score)))
means <- svymean(~ poor + risk + old, svydesign(~1, weights = ~1, data = new))
ratios <- svycontrast(means, quote(poor / risk - poor / old))
keep("versus observed_expected", with_limits(coef(ratios), vcov(ratios)))
ranked <- concordance(coxph(Surv(time, died) ~ score, new), coxph(Surv(time, died) ~ old, new))
keep("versus concordance", with_limits(c(1, -1) %*% coef(ranked), c(1, -1) %*% vcov(ranked) %*% c(1, -1)))

# Table 1 of the first 600 rows by outcome, and their standardised differences from the others.
d$cohort <- rep(1:2, c(600, 300))
described <- CreateTableOne(c("age", "state"), "poor", d[d$cohort == 1, ], test = FALSE)
for (poor in c("0", "1")) {
  keep(paste("age", poor), described$ContTable[[poor]]["age", c("mean", "sd", "median", "p25", "p75")])
  keep(paste("state", poor), t(described$CatTable[[poor]]$state[c("freq", "percent")]))
}
keep("smd", ExtractSmd(CreateTableOne(c("poor", "age", "pressure", "state"), "cohort", d, "poor")))

# Points for ages of 50 to 80 and for each state, and the total at some risks.
options(datadist = "ranges")
ranges <- datadist(d)
drawn <- nomogram(lrm(poor ~ age + state, d, eps = 1e-10), age = seq(50, 80, 10), fun = plogis,
                  fun.at = c(0.2, 0.4, 0.6), funlabel = "risk", lp = FALSE)
keep("nomogram age", drawn$age$points)
keep("nomogram state", drawn$state$points)
keep("nomogram risk", drawn$risk$x)
d$older <- factor(d$age > 70)
ranges <- datadist(d)
fit <- lrm(poor ~ older + state, d, eps = 1e-10)
card <- nomogram(fit)
keep("points", c(card$older$points, card$state$points))
keep("points risk", predict(fit, d[1:20, ], type = "fitted"))
options(datadist = NULL)

# What it costs to round that card to four points at most.
coarse <- function(points) round(points / 25)
total <- coarse(card$older$points)[d$older] + coarse(card$state$points)[factor(d$state)]
change <- abs(plogis(fitted(lm(predict(fit) ~ total))) - predict(fit, type = "fitted"))
area <- function(poor, score) as.numeric(auc(roc(poor, score, direction = "<", quiet = TRUE)))
keep("points cost", c(area(d$poor, predict(fit)), area(d$poor, total), mean(change), max(change)))

# The joint test of two coefficients, pooled over five imputations or over the first three.
estimates <- rbind(a = c(0.52, 0.61, 0.38, 0.47, 0.70), b = c(-0.10, 0.05, -0.22, -0.31, 0.02))
within <- matrix(c(0.04, 0.01, 0.01, 0.05), 2, dimnames = list(c("a", "b"), c("a", "b")))
for (m in c(5, 3)) {
  covariances <- outer(within, seq(0.9, by = 0.05, length.out = m))
  tested <- testConstraints(qhat = estimates[, 1:m], uhat = covariances, constraints = c("a", "b"))
  keep(paste("pooled test", m), tested$test[1, c("F.value", "df2")])
}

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

# The gain from borrowing, if the old score were the held-out score from the target alone. Each is
# rescaled alone and then as a mixture, under a standard normal prior on its scale.
log_loss <- function(score) -dbinom(new$poor, 1, plogis(score), log = TRUE)
rescaled <- function(score) {
  objective <- function(b) sum(log_loss(b[1] + b[2] * score)) + (b[2] - 1)^2 / 2
  b <- optim(c(0, 1), objective, method = "BFGS", control = list(reltol = 1e-15))$par
  b[1] + b[2] * score
}
gain <- lm(log_loss(rescaled(rescaled(qlogis(new$old)))) - log_loss(rescaled(rescaled(new$score))) ~ 1)
share <- 1 - cor(new$score, qlogis(new$old))^2
pairs <- (seq_len(nrow(new)) - 1) %/% 2
keep("gain", c(with_limits(coef(gain), vcovHC(gain, "HC0")), share))
keep("gain in groups", c(with_limits(coef(gain), vcovCL(gain, pairs, "HC0", cadjust = FALSE)), share))

# With only seven hospitals as the groups, an interval has Student's t.
in_hospitals <- function(fit) {
  c(coef(fit), coefci(fit, vcov. = vcovCL(fit, new$hospital, "HC0"), df = 6))
}
keep("gain in hospitals", c(in_hospitals(gain), share))
treated <- (new$risk > 0.4) * ifelse(new$poor == 1, 1, -0.4 / 0.6)
keep("net benefit in hospitals", in_hospitals(lm(treated ~ 1)))
keep("intercept in hospitals", in_hospitals(glm(poor ~ offset(score), binomial, new, epsilon = 1e-14)))
keep("versus brier in hospitals", in_hospitals(lm((poor - risk)^2 - (poor - old)^2 ~ 1, new)))

# The AUC within the hospitals that are held out in turn. DeLong's variance is widened by the
# jackknife's estimate of the score's instability.
refits <- sapply(1:7, function(h) predict(glm(poor ~ age + pressure, binomial, d[d$hospital != h, ]), d))
instability <- mean(apply(scale(refits) * sqrt(n / (n - 1)), 1, var)) * 6^2 / 7
by_patient <- do.call(rbind, lapply(1:7, function(h) {
  poor <- d$poor[d$hospital == h]
  placed <- pROC:::delongPlacements(roc(poor, refits[d$hospital == h, h], direction = "<", quiet = TRUE))
  rbind(data.frame(poor = 1, placement = placed$X, pairs = mean(poor == 0)),
        data.frame(poor = 0, placement = placed$Y, pairs = mean(poor == 1)))
}))
sides <- lapply(split(by_patient, by_patient$poor), function(side) {
  svymean(~placement, svydesign(~1, weights = ~pairs, data = side))
})
a <- coef(sides[[1]])
variance <- sum(sapply(sides, vcov)) * (1 + instability)
keep("widened auc", plogis(with_limits(qlogis(a), variance / (a * (1 - a))^2)))

# Riley and Collins's instability of a lasso, over 20 bootstrap draws of the first 100 patients.
set.seed(9)
first <- d[1:100, ]
copies <- replicate(20, tabulate(sample(100, replace = TRUE), 100))
write.table(copies, "bootstrap_copies.csv", sep = ",", row.names = FALSE, col.names = FALSE)
x <- model.matrix(~ age + pressure + state, first)[, -1]
for (family in c("binomial", "gaussian")) {
  y <- if (family == "binomial") first$poor else first$level
  lasso <- function(rows) glmnet(x[rows, ], y[rows], family, lambda = 0.04, thresh = 1e-14)
  predicted <- function(fit) c(predict(fit, x, type = "response"))
  refits <- apply(copies, 2, function(counts) lasso(rep(1:100, counts)))
  middle <- function(values) t(apply(values, 1, quantile, c(0.025, 0.975)))
  beta <- sapply(refits, function(fit) as.numeric(fit$beta))
  keep(paste(family, "stability of terms"), cbind(rowMeans(beta != 0), rowMeans(beta > 0), middle(beta)))
  by_refit <- sapply(refits, predicted)
  change <- rowMeans(abs(by_refit - predicted(lasso(1:100))))
  keep(paste(family, "stability of patients"), cbind(middle(by_refit), change)[1:5, ])
  keep(paste(family, "instability"), c(mean(change), quantile(change, 0.95)))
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
