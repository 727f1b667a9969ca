# Our own version of the rule for near-perfect scores (docs/methods/robust.md), on a `study` of robust.R.

# The strata that count disagreements, or `otherwise` where the rule does not apply.
counted_strata <- function(study, signal, fixed, otherwise) {
  long <- study$long
  step <- min(diff(sort(unique(long$y))))
  m <- diff(range(long$y)) / step
  by <- c("subject", if ("rater:subject" %in% signal) "rater")
  if (length(by) == 1 && "rater" %in% colnames(study$strata$A)) {
    compared <- ave(long$y, long$subject, FUN = length) > 1
    offsets <- tapply((long$y - ave(long$y, long$subject))[compared], long$rater[compared], mean)
    long$y <- long$y - step * round((offsets - min(offsets)) / step)[long$rater]
  }
  groups <- Filter(function(scores) length(scores) > 1, split(long$y, long[by]))
  n <- length(groups)
  shortfall <- min(n / 3, 20) - sum(sapply(groups, function(scores) any(scores != scores[1])))
  if (m > 50 || shortfall <= 0) return(otherwise)

  y <- sapply(groups, function(scores) sum((scores - mean(scores))^2))
  within <- sum(lengths(groups) - 1)
  one_step <- step^2 * within / (within + n)
  h <- min(0.3 * shortfall, (m + 1) * (m + 2) / 6)
  w <- max(h * one_step, min(h, 1) * max(y))

  strata <- strata_for(study, fixed)
  in_signal <- colnames(strata$A) %in% signal
  noisy <- study$free & !in_signal
  per_error <- strata$A[, "residual"] / within
  strata$ms <- pmax(strata$ms + noisy * per_error * w, per_error * one_step)
  df <- strata$df[noisy]
  strata$df[noisy] <- pmin(df, 2 * sum(y, w)^2 / sum(y^2, w^2) * df / sum(df) + 6)
  size <- design_effect(study, list(weights_of(study$strata, signal) * in_signal))$size
  strata$df[in_signal] <- pmax(1, strata$df[in_signal] / size)
  strata$df[study$free] <- pmax(1, pmin(strata$df, otherwise$most_df))[study$free]
  in_scope(strata, fixed, most = TRUE)
}
