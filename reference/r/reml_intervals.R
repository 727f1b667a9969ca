# Our own versions of the intervals of Demetrashvili, Wit & van den Heuvel (2016), under the
# paper's equation numbers. `signal` flags the components in the numerator.

with_estimates <- function(variances, covariance, signal, formula) {
  G <- sum(variances[signal])
  E <- sum(variances[!signal])
  known <- list(
    G = G, E = E, icc = G / (G + E),
    df_G = max(1, 2 * G^2 / sum(diag(covariance)[signal])), # 6 and 7
    df_E = 2 * E^2 / sum(diag(covariance)[!signal])
  )
  eval(if (known$icc < 0.01) quote(zero_limits(df_E, alpha)) else substitute(formula),
       known, parent.frame())
}

zero_limits <- function(df_E, alpha) { # 14
  f <- qf(alpha, 1, df_E)
  c(low = 0, high = (1 - f) / (1 + df_E / 2 * f))
}

reml_f_limits <- function(variances, covariance, signal, alpha) {
  with_estimates(variances, covariance, signal, {
    f <- qf(c(alpha / 2, 1 - alpha / 2), df_G, df_E)
    limits(G * f / (G * f + E)) # 9
  })
}

beta_limits <- function(variances, covariance, signal, alpha) {
  with_estimates(variances, covariance, signal, {
    tau <- (E^2 * sum(covariance[signal, signal]) + G^2 * sum(covariance[!signal, !signal]) -
      2 * G * E * sum(covariance[signal, !signal])) / (G + E)^4 # 4 and 5
    shape <- c(icc, 1 - icc) * (icc * (1 - icc) - tau) / tau # 11
    if (any(shape <= 0)) {
      shape <- if (icc <= 0.5) c(icc / (1 - icc), 1) else c(1, (1 - icc) / icc)
    } else if (all(shape < 1)) {
      shape[if (icc <= 0.5) 2 else 1] <- 1
    }
    shape <- pmax(shape, 0.01)
    limits(qbeta(c(alpha / 2, 1 - alpha / 2), shape[1], shape[2])) # 12
  })
}

# On a data set of estimates: the columns `variance` and `signal`, then the covariance.
on_estimates <- function(method, d, alpha) method(d$variance, as.matrix(d[-(1:2)]), d$signal == 1, alpha)

# Where `beta` is the default, its limits are widened to hold the estimate.
held_beta_limits <- function(variances, covariance, signal, alpha) {
  estimate <- sum(variances[signal]) / sum(variances)
  limits(range(estimate, beta_limits(variances, covariance, signal, alpha)))
}

# The paper's numerator: subjects, and their change over time.
subject_terms <- function(fit) intersect(c("subject", "subject:time"), names(fit$variances))

on_lmer <- function(method, fit, alpha) {
  signal <- names(fit$variances) %in% subject_terms(fit)
  method(fit$variances, hessian_covariance(fit), signal, alpha)
}
