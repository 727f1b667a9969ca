# Our own versions of the methods, for each form of each kind of table.

# The library's strata: the ANOVA table's if it is complete, and otherwise those of the REML fit.
table_strata <- function(long, x, fit) if (anyNA(x)) dense_strata(fit) else anova_strata(long)

# The same with the raters' stratum from their generalised least-squares effects (docs/methods/robust.md).
fixed_table_strata <- function(long, x, fit) if (anyNA(x)) dense_fixed_strata(fit) else anova_strata(long)

dense_fixed_strata <- function(fit) {
  strata <- dense_strata(fit)
  V <- c(lapply(fit$Zt, function(Zt) crossprod(as.matrix(Zt))), list(residual = diag(length(fit$y))))
  others <- names(V) != "rater"
  Z <- t(as.matrix(fit$Zt$rater))
  d <- ncol(Z)
  weighted <- solve(Reduce(`+`, Map(`*`, V[others], fit$variances[others])), Z)
  centring <- diag(d) - 1 / d
  levels_covariance <- solve(crossprod(Z, weighted))
  b <- drop(centring %*% levels_covariance %*% crossprod(weighted, fit$y))
  C <- centring %*% levels_covariance %*% centring
  chance <- sum(diag(C))
  variance <- 4 * max(b %*% C %*% b, sum(C^2)) - 2 * sum(C^2)
  row <- strata$A[!others, others]
  strata$A[!others, others] <- row * chance / (d - 1) / sum(row * fit$variances[others])
  strata$ms[!others] <- sum(b^2) / (d - 1)
  strata$df[!others] <- min(d - 1, max(1, 2 * chance * (2 * max(sum(b^2), chance) - chance) / variance))
  strata
}

terms_of <- function(form, terms) {
  list(signal = if (form == "intra-rater") setdiff(terms, "residual") else "subject",
       total = if (form == "ICC3") setdiff(terms, "rater") else terms)
}

strata_form <- function(method, strata, form, alpha) {
  with(terms_of(form, colnames(strata$A)), method(strata, alpha, signal, total))
}

reml_form <- function(method, fit, form, alpha) {
  with(terms_of(form, names(fit$variances)), {
    method(fit$variances[total], hessian_covariance(fit)[total, total], total %in% signal, alpha)
  })
}

# At a known psi the rater variance is psi times the error, which is all the other noise. The
# raters' stratum is then not needed, but with gaps the others carry some of their variance.
trained_strata_limits <- function(strata, alpha, psi) {
  terms <- colnames(strata$A)
  kept <- terms != "rater"
  at <- function(psi) {
    A <- strata$A + outer(strata$A[, "rater"], psi * (terms != "subject"))
    reduced <- list(ms = strata$ms[kept], df = strata$df[kept], A = A[kept, kept])
    consistency <- mls_limits(reduced, alpha, "subject")
    consistency / (consistency + (1 + psi) * (1 - consistency))
  }
  limits(c(at(psi[2])[1], at(psi[1])[2]))
}

# What the other components contribute to the raters' expected mean square, as weights.
null_rater_weights <- function(strata) {
  others <- strata$A[colnames(strata$A) == "rater", ] * (colnames(strata$A) != "rater")
  drop(solve(t(strata$A), others))
}

strata_psi_limits <- function(strata, alpha) {
  rater <- which(colnames(strata$A) == "rater")
  parts <- null_rater_weights(strata) * strata$ms
  error <- sum(solve(strata$A, strata$ms)[!colnames(strata$A) %in% c("subject", "rater")])
  df <- c(strata$df[rater], max(1, pooled_df(parts, strata$df)))
  noncentrality_limits(strata$ms[rater] / sum(parts), df[1], df[2], alpha) /
    (df[1] * strata$A[rater, rater] * error / sum(parts))
}

fixed_strata_limits <- function(strata, alpha) {
  trained_strata_limits(strata, alpha / 2, strata_psi_limits(strata, alpha / 2))
}

one_way_sem <- function(long, alpha) with_groups(long$y, long$subject, {
  sqrt(within * c(estimate = 1, limits((N - k) / qchisq(c(1 - alpha / 2, alpha / 2), N - k))))
})
