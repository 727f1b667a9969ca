# Our own versions of the inference for Gwet's models 2 and 3 on balanced data, and of ICC(Q,k).

# The strata, with Gwet's components. Without the interaction it is pooled with the error.
gwet_strata <- function(long, model, interaction) {
  strata <- anova_strata(long)
  if (!interaction && length(strata$ms) == 4) {
    error <- sum(strata$df[3:4])
    strata <- list(ms = c(strata$ms[1:2], sum((strata$ms * strata$df)[3:4]) / error),
                   df = c(strata$df[1:2], error), A = strata$A[-3, -3])
  }
  if (model == 2) return(strata)
  # With fixed raters the interactions sum to zero, and leave the subjects' mean square.
  if (interaction) strata$A[1, 3] <- 0
  list(ms = strata$ms[-2], df = strata$df[-2], A = strata$A[-2, -2])
}

# The signal's weight on each component; the total has them all.
gwet_signal <- function(long, strata, intra) {
  terms <- colnames(strata$A)
  if (intra) return(1 * (terms != "residual"))
  given_up <- if ("rater" %in% terms) 0 else 1 / (nlevels(long$rater) - 1)
  (terms == "subject") - given_up * (terms == "rater:subject")
}

# Satterthwaite's limits: the signal's mean squares are divided by an F quantile.
weighted_limits <- function(strata, alpha, signal, rounded = identity, at = icc(strata$ms)) {
  above <- drop(solve(t(strata$A), signal))
  below <- drop(solve(t(strata$A), rep(1, length(signal))))
  icc <- function(ms) sum(above * ms) / sum(below * ms)
  terms <- (above - at * below) * strata$ms
  own <- signal > 0
  df <- rounded(round(c(pooled_df(terms[own], strata$df[own]), pooled_df(terms[!own], strata$df[!own])), 11))
  f <- qf(c(1 - alpha / 2, alpha / 2), df[1], df[2])
  clip(limits(sapply(f, function(divisor) icc(strata$ms / ifelse(own, divisor, 1)))))
}

two_factor_limits <- function(long, alpha, model, interaction, intra, rounded = identity) {
  strata <- gwet_strata(long, model, interaction)
  weighted_limits(strata, alpha, gwet_signal(long, strata, intra), rounded)
}

# Putka et al.'s q, from its definition: the mean over pairs of subjects of their shared raters.
non_overlap <- function(long) {
  rated <- 1 * (table(long$subject, long$rater) > 0)
  shared <- tcrossprod(rated / rowSums(rated))
  mean(1 / rowSums(rated)) - mean(shared[row(shared) != col(shared)])
}

different_raters <- function(long, alpha) {
  fit <- table_lmer(long)
  k <- 1 / mean(1 / rowSums(table(long$subject, long$rater) > 0))
  scale <- ifelse(names(fit$variances) == "rater", non_overlap(long), 1 / k)
  scale[names(fit$variances) == "subject"] <- 1
  strata <- dense_strata(fit)
  strata$A <- sweep(strata$A, 2, replace(scale, scale < 1e-12, 1), "/")
  c(estimate = fit$variances[["subject"]] / sum(scale * fit$variances),
    mls_limits(strata, alpha, "subject", names(fit$variances)[scale > 1e-12]))
}

# The exact limits for consistency, with means of whatever ratings there are.
as_if_complete <- function(long, alpha) with_groups(long$y, long$subject, {
  df <- (k - 1) * (nlevels(long$rater) - 1)
  error <- with(long, sum((y - ave(y, subject) - ave(y, rater) + mean(y))^2)) / df
  limits(icc_of_f(between / error / qf(c(1 - alpha / 2, alpha / 2), k - 1, df), nlevels(long$rater)))
})
