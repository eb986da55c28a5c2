# Writes r_formulas_data.csv, r_formulas.csv, r_splines.csv and r_knots.csv. Run from this folder
# with Rscript. The stored ones are from R 4.2.2, with rms 6.5.0 and Hmisc 4.8.0.
suppressMessages({library(splines); library(rms)})
set.seed(11)

draw <- function(n) {
  d <- data.frame(
    age = round(rnorm(n, 62, 10), 1),
    blood.pressure = round(rnorm(n, 135, 15)),
    dose = round(rlnorm(n, 0, 0.5), 2),
    bmi = round(rnorm(n, 27, 4), 1),
    packs = round(rexp(n, 1 / 20), 1) * rbinom(n, 1, 0.6),
    stage = sample(1:4, n, TRUE),
    site = sample(c("east", "north", "west"), n, TRUE),
    ward = sample(c("a", "b", "c", NA), n, TRUE),
    smoker = rbinom(n, 1, 0.4),
    is.male = runif(n) < 0.5
  )
  d$bmi[runif(n) < 0.15] <- NA
  d$y <- rbinom(n, 1, plogis((d$age - 62) / 15 + (d$site == "west") - 0.5 * d$smoker))
  d
}
training <- draw(130)
new <- draw(12)
new$age[1:6] <- c(15, 30, 50, 70, 90, 115)  # on knots and breaks, and beyond the training range
write.csv(rbind(cbind(training, new = FALSE), cbind(new, new = TRUE)), "r_formulas_data.csv",
          row.names = FALSE)

formulas <- c(
  'y ~ factor(stage) + as.factor(site) + factor(age > 60)',
  'y ~ factor(stage, levels=c(3,1,2,4), labels=c("III","I","II","IV")) * dose',
  'y ~ factor(stage, levels=1:4, labels=c("early","early","late","late")) + factor(is.male)',
  'y ~ factor(smoker, labels=c("never","ever")) + factor(age > 60, labels=c("young","old"))',
  'y ~ factor(site, levels=c("west","east")) + age',
  'y ~ relevel(factor(site), ref="west") + relevel(factor(stage), ref="3")',
  'y ~ relevel(factor(stage * 10), 2) + relevel(cut(age, c(0,50,70,Inf)), ref="(50,70]")',
  'y ~ ns(age, 3)',
  'y ~ ns(age, df=4) + ns(log(dose), 2)',
  'y ~ ns(age, knots=c(50,70), Boundary.knots=c(30,90))',
  'y ~ ns(age, df=3, Boundary.knots=c(45,80)) + ns(dose, knots=1) + ns(packs)',
  'y ~ ns(age, 3) * smoker',
  'y ~ ns(age, 3) + rcs(dose, 4) + bmi',
  'y ~ rcs(age)',
  'y ~ rcs(age, 4) + rcs(sqrt(dose), 3)',
  'y ~ rcs(age, c(40,55,70)) * factor(site)',
  'y ~ rcs(packs, 4) + rcs(bmi, 3)',
  'y ~ cut(age, c(0,50,70,Inf))',
  'y ~ cut(age, breaks=c(-Inf,50,Inf), right=FALSE, labels=c("<50","50+"), include.lowest=TRUE)',
  'y ~ cut(packs, c(0,10,30,Inf), include.lowest=T) + cut(stage, c(1,3,4), right=F, include.lowest=T)',
  'y ~ cut(age, c(0,55,65,200), labels=FALSE) + cut(dose, c(0,1,10^2)):smoker',
  'y ~ ifelse(age > 60 & !smoker, "x", "y") + ifelse(stage == 1, 0, ifelse(stage < 4, dose, 1))',
  'y ~ ifelse(is.na(bmi), 0, bmi) + is.na(bmi)',
  'y ~ ifelse(smoker, bmi, 25) + ifelse(age > 85, NA, dose)',
  'y ~ ifelse(bmi > 27 | smoker == 1, "high", "low") + I(!is.na(ward))',
  'y ~ scale(ifelse(smoker, bmi, 25))',
  'y ~ pmin(age, 70) + pmax(dose, 1, stage / 2)',
  'y ~ pmax(bmi, 26, na.rm=TRUE) + pmin(age / 2, bmi, 30, na.rm=T)',
  'y ~ pmax(bmi, 26) + sqrt(packs) + log1p(dose) + log(blood.pressure)',
  'y ~ age + I(age^2) + I(dose^-1) + I(2^dose)',
  'y ~ I(2*age^2) + I(-dose^2) + I(dose^2^0.5 + 1)',
  'y ~ I((age - 60)^2/blood.pressure) + I(dose^smoker) + I(dose^2 + stage)',
  'y ~ I(141 * pmin(dose/0.9, 1)^ifelse(is.male, -0.411, -0.329) * 0.993^age)',
  'y ~ I(!smoker) + I(!is.male & age > 60) + I(!packs) + I(!stage == 2)',
  'y ~ I(!site %in% c("east","west")) + I(stage %in% 1:2) + I(2 * stage %in% c(1L, 4L))',
  'y ~ I(ward %in% c("a","b")) + I(ward %in% c("a", NA)) + I(stage %in% c("1","3"))',
  'y ~ I(age > 60 & dose < 1.2 | stage == 4) + I(is.male == TRUE) + I(age %% 10) + I(age %/% 10)',
  'I(stage %in% c(3, 4)) ~ age + I(age^2)',
  'factor(y, levels=c(1, 0), labels=c("ill", "well")) ~ age',
  'ifelse(is.na(bmi), 0, bmi > 27) ~ age'
)

# The score of each training row and each new row, or NA where glm has none.
scores <- function(text) {
  fit <- glm(as.formula(text), binomial, training, na.action = na.exclude,
             control = list(epsilon = 1e-14))
  stopifnot(fit$converged)
  signif(c(predict(fit), predict(fit, new)), 10)
}
write.csv(sapply(formulas, scores), "r_formulas.csv", row.names = FALSE)

# A penalised fit depends on the columns themselves, and not only on what they span.
splines <- c("ns(age, 4)", "ns(age, 3, intercept=TRUE)", "rcs(age, 5)")
columns <- lapply(splines, function(text) {
  basis <- unclass(eval(str2lang(text), training))[1:12, ]
  colnames(basis) <- paste0(text, "[", seq_len(ncol(basis)), "]")
  basis
})
write.csv(signif(do.call(cbind, columns), 12), "r_splines.csv", row.names = FALSE)

# Hmisc's knots for small samples and for tied values.
samples <- list(
  small = round(rnorm(40, 60, 10), 1),
  large = round(rnorm(120, 60, 10), 1),
  heap_below = c(rep(0, 30), round(rexp(70, 0.05), 1)),
  heap_above = c(rep(100, 15), round(runif(110, 0, 99), 1)),
  heaps_at_both_ends = c(rep(0, 12), rep(100, 12), round(runif(70, 1, 99), 1)),
  heap_inside = c(rep(5, 85), round(runif(35, 0, 10), 1)),
  few_values = rep(1:6, 8),
  scale = rbinom(110, 12, 0.4)
)
cases <- expand.grid(sample = names(samples), asked = c(3, 4, 5, 7), stringsAsFactors = FALSE)
cases$knots <- mapply(function(sample, asked) {
  knots <- suppressWarnings(rcspline.eval(samples[[sample]], nk = asked, knots.only = TRUE))
  paste(signif(knots, 12), collapse = " ")
}, cases$sample, cases$asked)
cases$values <- ifelse(duplicated(cases$sample), NA, sapply(samples, paste, collapse = " "))
write.csv(cases, "r_knots.csv", row.names = FALSE)
