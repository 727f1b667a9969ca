# Raters, subjects and pairs, as other packages give them. Raters are numbered from 1.

by_level <- function(values, field) setNames(c(values), paste(seq_along(values), field, sep = "."))

# lme4's own predictions, at the converged variances.
rater_ranef <- function(long, alpha) {
  v <- table_lmer(long)$variances
  formula <- paste("y ~", paste0("(1|", c("subject", "rater", if (length(v) > 3) "subject:rater"), ")",
                                 collapse = " + "))
  fit <- lme4::lmer(as.formula(formula), long, start = unname(sqrt(head(v, -1) / v[["residual"]])),
                    control = lme4::lmerControl(optimizer = NULL))
  found <- subset(as.data.frame(lme4::ranef(fit)), grpvar == "rater")
  margin <- qnorm(1 - alpha / 2) * found$condsd
  with(found, c(by_level(condval, "bias"), by_level(condval - margin, "bias_low"),
                by_level(condval + margin, "bias_high")))
}

lmer_without_each <- function(long, role) {
  agreement_of <- function(v) v[["subject"]] / sum(v)
  without <- function(level) agreement_of(table_lmer(droplevels(long[long[[role]] != level, ]))$variances)
  by_level(sapply(levels(long[[role]]), without), "icc_without")
}

# With replicates each rater has a variance for a cell too, and one score's error is the sum.
nlme_error_variances <- function(long) {
  control <- nlme::lmeControl(maxIter = 500, msMaxIter = 500, msMaxEval = 2000, rel.tol = 1e-13,
                              returnObject = TRUE)
  repeated <- anyDuplicated(long[c("subject", "rater")]) > 0
  random <- nlme::pdIdent(~ 1)
  if (repeated) random <- nlme::pdBlocked(list(random, nlme::pdDiag(~ rater - 1)))
  fit <- nlme::lme(y ~ rater, long, list(subject = random),
                   weights = nlme::varIdent(form = ~ 1 | rater), control = control)
  ratios <- coef(fit$modelStruct$varStruct, unconstrained = FALSE, allCoef = TRUE)
  of_cell <- if (repeated) diag(nlme::getVarCov(fit))[-1] else 0
  by_level(of_cell + (fit$sigma * ratios[levels(long$rater)])^2, "error")
}

psy_without_each <- function(x, role) {
  without <- function(i) if (role == "rater") x[, -i] else x[-i, ]
  found <- lapply(seq_len(if (role == "rater") ncol(x) else nrow(x)), function(i) psy::icc(without(i)))
  c(by_level(clip(sapply(found, `[[`, "icc.agreement")), "ICC2"),
    by_level(clip(sapply(found, `[[`, "icc.consistency")), "ICC3"))
}

for_each_pair <- function(raters, fields) {
  pairs <- combn(raters, 2, simplify = FALSE)
  unlist(setNames(lapply(pairs, fields), sapply(pairs, paste, collapse = "_")))
}

psy_pairs <- function(x) for_each_pair(ncol(x), function(pair) {
  both <- na.omit(x[, pair])
  found <- psy::icc(both)
  c(n = nrow(both), bias = mean(both[, 1] - both[, 2]), sd = sd(both[, 1] - both[, 2]),
    correlation = cor(both)[1, 2], icc = clip(found$icc.agreement),
    icc_consistency = clip(found$icc.consistency))
})

psych_own_trials <- function(d, alpha) {
  own <- function(scores) {
    trials <- do.call(rbind, split(scores, d$subject))
    row <- psych::ICC(trials, lmer = FALSE, alpha = alpha)$results[2, ]
    c(repeat_sd = sqrt(mean(apply(trials, 1, var))), intra_icc = clip(row$ICC),
      intra_low = clip(row$`lower bound`), intra_high = clip(row$`upper bound`))
  }
  unlist(setNames(lapply(d[-1], own), seq_along(d[-1])))
}

# The first two raters, on the subjects that both scored.
first_pair <- function(d) {
  pair <- data.frame(id = d$subject, x = d$r1, y = d$r2)
  scored <- function(column) pair$id[!is.na(column)]
  pair[pair$id %in% intersect(scored(pair$x), scored(pair$y)), ]
}

loa_cells <- function(loa) {
  cells(matrix(unlist(loa[1:3]), 3, dimnames = list(c("bias", "lower", "upper"), c("estimate", "low", "high"))))
}

simply_agree_reps <- function(pair, ...) {
  loa_cells(SimplyAgree::agree_reps("x", "y", "id", pair, TOST = FALSE, ...)$loa)
}

simply_agree_test <- function(pair, ...) {
  found <- SimplyAgree::agree_test(pair$x, pair$y, TOST = FALSE, ...)
  c(loa_cells(found$loa), concordance = setNames(unlist(found$ccc.xy), c("estimate", "low", "high")))
}

# Zou (2013) for one score from each rater, from the differences themselves.
zou_limits <- function(pair, alpha, proportion) {
  differences <- pair$x - pair$y
  n <- length(differences)
  s <- sd(differences)
  s_limits <- s * sqrt((n - 1) / qchisq(c(1 - alpha / 2, alpha / 2), n - 1))
  z <- qnorm((1 + proportion) / 2)
  gaps <- sqrt(qnorm(1 - alpha / 2)^2 * s^2 / n + (z * (s_limits - s))^2)
  c(lower = limits(mean(differences) - z * s + c(-gaps[2], gaps[1])),
    upper = limits(mean(differences) + z * s + c(-gaps[1], gaps[2])),
    sd = c(estimate = s, limits(s_limits)))
}

# Each limit R is where the recovered bound of SEM - R mean is zero.
consistency_cv <- function(x, alpha) {
  sem <- consistency_sem(x, alpha)
  margin <- with_table(x, qt(1 - alpha / 2, n - 1) * sqrt(max(S, E) / (n * d)))
  limit <- function(end, side) {
    bound <- function(R) sem[[1]] - R * mean(x) + side * sqrt((end - sem[[1]])^2 + (R * margin)^2)
    root(bound, 0, 100)
  }
  c(estimate = sem[[1]] / mean(x), low = limit(sem[[2]], -1), high = limit(sem[[3]], 1))
}

# Bland and Altman's (1999) lower limit. With `only_repeated`, a subject whom either rater scored
# once is left out of the sums of squares and the count of subjects, but not the count of scores.
lower_with_replicates <- function(pair, only_repeated = FALSE) {
  by_subject <- function(scores, f) tapply(scores, pair$id, function(own) f(na.omit(own)))
  kept <- !only_repeated | pmin(by_subject(pair$x, length), by_subject(pair$y, length)) > 1
  added <- function(scores) {
    m <- by_subject(scores, length)
    squares <- by_subject(scores, function(own) sum((own - mean(own))^2))
    sum(squares[kept]) / (sum(m) - sum(kept)) * (1 - mean(1 / m))
  }
  differences <- by_subject(pair$x, mean) - by_subject(pair$y, mean)
  mean(differences) - qnorm(0.975) * sqrt(var(differences) + added(pair$x) + added(pair$y))
}

# Offsets from the mean of these raters: least squares on the cell means with a constant for each
# subject, and a sandwich variance over subjects. Every matrix is written out in full. The raters
# must be linked, and `step` is that of the scale.
rater_offsets <- function(long, alpha, step) {
  means <- aggregate(y ~ subject + rater, droplevels(long), mean)
  d <- nlevels(means$rater)
  x <- model.matrix(~ rater + subject, means, list(rater = "contr.sum"))
  estimator <- solve(crossprod(x), t(x))
  residual_maker <- diag(nrow(x)) - x %*% estimator
  weights <- contr.sum(d) %*% estimator[2:d, , drop = FALSE]
  residuals <- c(residual_maker %*% means$y)
  same_subject <- outer(means$subject, means$subject, "==")
  one <- function(w) {
    form <- outer(w, w) * same_subject
    retained <- sum(form * residual_maker) / sum(w^2)
    own <- sum(residuals * form %*% residuals) / retained
    pooled <- sum(w^2) * sum(residuals^2) / (nrow(x) - ncol(x))
    df <- max(retained * sum(w^2)^2 / sum(tapply(w^2, means$subject, sum)^2), 1)
    variance <- max(own, weighted.mean(c(own, pooled), c(df, 20)))
    margin <- max(qt(1 - alpha / 2, df) * sqrt(variance), qnorm(alpha / 2)^2 * step * sum(w^2))
    sum(w * means$y) + c(offset = 0, offset_low = -margin, offset_high = margin)
  }
  unlist(setNames(lapply(seq_len(d), function(j) one(weights[j, ])), seq_len(d)))
}

# For scores with at most six decimals.
scale_step <- function(y) {
  divisor <- function(a, b) if (b == 0) a else divisor(b, a %% b)
  Reduce(divisor, round(1e6 * diff(sort(y)))) / 1e6
}
