# Our own version of the three scopes for agreement (docs/methods/robust.md), on a `study` of robust.R.

# Raters in general: r, from each subject's pairs of values with each rater left out in turn.
rater_effect <- function(study, spread) {
  values <- tapply(study$levelled, study$long[c("subject", "rater")], mean)
  values <- values[rowSums(!is.na(values)) >= 3, , drop = FALSE]
  values <- values[, colSums(!is.na(values)) > 0, drop = FALSE]
  n <- nrow(values)
  d <- ncol(values)
  if (n < 2) return(0)

  A <- study$strata$A
  by_ms <- Reduce(`-`, lapply(spread$sides, function(w) w / sum(w * study$strata$ms)))
  slopes <- drop((by_ms * study$free) %*% A)
  error <- setdiff(colnames(A), c("subject", "rater"))[1] # The interaction, if there is one.
  part <- function(row) {
    pairs <- combn(row[!is.na(row)], 2)
    slopes[["subject"]] * mean(pairs[1, ] * pairs[2, ]) + slopes[[error]] * mean(diff(pairs)^2) / 2
  }
  variance <- 0
  for (j in seq_len(d)) {
    g <- apply(values, 1, function(row) part(row[-j]) - part(row))
    products <- outer(g, g)
    variance <- variance + (d - 1) / d * mean(products[row(products) != col(products)])
  }
  inflation <- (qt(0.975, nlevels(study$long$rater) - 1) / qnorm(0.975))^2
  max(0, inflation * variance / spread$normal, na.rm = TRUE) # No error leaves 0/0.
}

strata_for <- function(study, fixed) if (fixed) study$fixed_strata else study$strata

# The strata as they are, or those of fixed raters, for the limit with the `most` error or the other.
in_scope <- function(strata, fixed, most) {
  if (!fixed) return(strata)
  rater <- colnames(strata$A) == "rater"
  null <- sum(null_rater_weights(strata) * strata$ms)
  u <- if (strata$ms[rater] > null) null / strata$ms[rater] else 1
  root <- sqrt(strata$df[rater] / (u * (2 - u)))
  strata$df[rater] <- if (most) (root + 1)^2 else max(root - 1, 1)^2
  if (most) strata$ms[rater] <- max(strata$ms[rater], null)
  strata
}

# Plain mls limits for the ICC, each on the strata of its own side after any `change`.
scoped_limits <- function(strata, fixed, ..., change = identity) {
  of <- function(most) mls_limits(change(in_scope(strata, fixed, most)), ...)
  c(of(TRUE)[1], of(FALSE)[2])
}

scoped_bounds <- function(strata, fixed, alpha, weights) {
  of <- function(most) mls_bounds(in_scope(strata, fixed, most), alpha)(weights)
  pmax(c(of(FALSE)[1], of(TRUE)[2]), 0)
}

fixed_raters_sem <- function(strata, alpha) {
  weights <- weights_of(strata, setdiff(colnames(strata$A), "subject"))
  limits(sqrt(range(scoped_bounds(strata, TRUE, alpha, weights), sum(weights * strata$ms))))
}

without_raters <- function(study) setdiff(colnames(study$strata$A), "rater")

robust_trained_interval <- function(study, psi) {
  consistency <- robust_interval(study, total = without_raters(study))
  function(alpha) {
    rho <- consistency(alpha)
    rho / (rho + (1 + rev(psi)) * (1 - rho))
  }
}

# Widened to hold the estimate, which is from the REML `fit` if there are gaps.
robust_trained_sem <- function(study, alpha, psi, x, fit) {
  estimate <- if (anyNA(x)) {
    sqrt(sum(fit$variances[names(fit$variances) != "subject"]))
  } else {
    agreement_sem(study$strata, alpha)[["estimate"]]
  }
  limits(range(estimate, robust_sem(study, alpha, total = without_raters(study)) * sqrt(1 + psi)))
}
