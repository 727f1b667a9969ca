# Our own version of the limits where the strata call for a clearly negative variance: the union of
# mls on the observed mean squares and on those that the estimates lead one to expect.
contradicted_limits <- function(strata, variances, alpha, signal) {
  fitted <- modifyList(strata, list(ms = drop(strata$A %*% variances)))
  c(estimate = sum(variances[colnames(strata$A) %in% signal]) / sum(variances),
    limits(range(mls_limits(strata, alpha, signal), mls_limits(fitted, alpha, signal))),
    strata_test(fitted, 0.2, signal))
}

contradicted_table <- function(long, alpha, intra) {
  if (length(unique(table(long$subject, long$rater))) == 1) {
    strata <- anova_strata(long)
    variances <- pmax(solve(strata$A, strata$ms), 0)
  } else {
    fit <- table_lmer(long)
    strata <- dense_strata(fit)
    variances <- fit$variances
  }
  signal <- if (intra) setdiff(colnames(strata$A), "residual") else "subject"
  contradicted_limits(strata, variances, alpha, signal)
}
