# Our own versions of the methods for a complete subject by rater table.
# Sections are those of Rousson, Gasser & Seifert (2003).

clip <- function(icc) pmin(pmax(icc, 0), 1)
limits <- function(pair) c(low = pair[[1]], high = pair[[2]])
mean_of <- function(icc, k) k * icc / (1 + (k - 1) * icc)
root <- function(f, low, high, ...) uniroot(f, c(low, high), ..., tol = 1e-15)$root

# Evaluate `formula` among n, d and the mean squares S, R and E on v1, v2 and v3 df.
with_table <- function(x, formula) {
  n <- nrow(x)
  d <- ncol(x)
  errors <- x - outer(rowMeans(x), colMeans(x), "+") + mean(x)
  v3 <- (n - 1) * (d - 1)
  known <- list(n = n, d = d, v1 = n - 1, v2 = d - 1, v3 = v3,
                S = d * var(rowMeans(x)), R = n * var(colMeans(x)), E = sum(errors^2) / v3)
  eval(substitute(formula), known, parent.frame())
}

agreement <- function(x) with_table(x, (S - E) / (S + (d - 1) * E + d / n * (R - E)))

# Section 2, given the degrees of freedom v.
agreement_limits <- function(x, alpha, v) with_table(x, {
  f <- qf(c(1 - alpha / 2, alpha / 2), v1, v)
  limits(n * (S - f * E) / (n * S + f * (d * R + (d * n - d - n) * E)))
})

# Fleiss & Shrout match two moments of a R + b E at the ICC rho; Zou & McDermott three or four.
matched_df <- function(x, rho, moments = 2) with_table(x, {
  a <- d * rho * R
  b <- (n * (1 + (d - 1) * rho) - d * rho) * E
  k <- function(j) a^j / v2^(j - 1) + b^j / v3^(j - 1)
  switch(moments - 1, k(1)^2 / k(2), k(2)^3 / k(3)^2, k(2)^2 / k(4))
})

moment_limits <- function(x, alpha, moments) {
  clip(agreement_limits(x, alpha, matched_df(x, agreement(x), moments)))
}

# McGraw & Wong (1996): degrees of freedom at the null.
agreement_test <- function(x, null) with_table(x, {
  a <- d * null / (n * (1 - null))
  statistic <- S / (a * R + (1 + (n - 1) * a) * E)
  v <- matched_df(x, null)
  c(statistic = statistic, df1 = v1, df2 = v, pvalue = pf(statistic, v1, v, lower.tail = FALSE))
})

arteaga_limits <- function(x, alpha) with_table(x, {
  p <- c(1 - alpha / 2, alpha / 2)
  f1 <- qf(p, v1, Inf)
  f2 <- qf(p, v1, v2)
  f3 <- qf(p, v1, v3)
  ratio <- (S^2 - f1 * S * E + (f1 - f3) * f3 * E^2) / (v1 * f1 * S * E + f2 * S * R)
  ratio[S / E < f3 | ratio < 0] <- 0
  limits(n * ratio / (n * ratio + d))
})

# Section 3.
asymptotic_limits <- function(x, alpha) with_table(x, {
  chi_square <- qchisq(c(alpha / 2, 1 - alpha / 2), v2)
  clip(limits((S - E) / (S + d * (d - 1) * R / (n * chi_square) + (d - 1) * E)))
})

# The same section: the chance that the lower limit clears a threshold.
demonstration_by_plan <- function(d) {
  probability <- function(icc, raters, psi, threshold, alpha) {
    room <- icc / (1 - icc) * (1 + 1 / psi) * (1 / threshold - 1 / icc) + 1
    pgamma(room * qchisq(alpha / 2, raters - 1) / 2, (raters - 1) / 2)
  }
  setNames(mapply(probability, d$icc, d$raters, d$psi, d$threshold, d$alpha), seq_len(nrow(d)))
}

# Section 4.
trained_limits <- function(x, alpha, psi) with_table(x, {
  A <- pmax((qf(c(alpha / 2, 1 - alpha / 2), v3, v1) * S - E) / (d * E), 0)
  limits(A / (A + rev(psi) + 1))
})

# R's pf stops its series at an error of 1e-9, or at 10,000 terms. This sums all that count.
summed_pf <- function(q, df1, df2, ncp) {
  j <- qpois(1e-20, ncp / 2):qpois(1e-20, ncp / 2, lower.tail = FALSE)
  sum(dpois(j, ncp / 2) * pbeta(df2 / (df2 + df1 * q), df2 / 2, df1 / 2 + j, lower.tail = FALSE))
}

# Section 5.
noncentrality_limits <- function(f, df1, df2, alpha, cdf = summed_pf) {
  limits(sapply(c(1 - alpha / 2, alpha / 2), function(p) {
    excess <- function(ncp) cdf(f, df1, df2, ncp) - p
    if (excess(0) <= 0) 0 else root(excess, 0, df1 * f + 1, extendInt = "downX")
  }))
}

psi_limits <- function(x, alpha, cdf = summed_pf) with_table(x, {
  noncentrality_limits(R / E, v2, v3, alpha, cdf) / (v2 * n)
})

fixed_limits <- function(x, alpha) trained_limits(x, alpha / 2, psi_limits(x, alpha / 2))

consistency_sem <- function(x, alpha) with_table(x, {
  sqrt(c(estimate = E, limits(v3 * E / qchisq(c(1 - alpha / 2, alpha / 2), v3))))
})

# The fewest subjects at which the exact F test of consistency has this power, one by one.
subjects_by_plan <- function(d, power) {
  fewest <- function(icc, raters, threshold, alpha) {
    expected_f <- function(rho) 1 + raters * rho / (1 - rho)
    v1 <- 1:5000
    v3 <- v1 * (raters - 1)
    critical <- qf(1 - alpha / 2, v1, v3) * expected_f(threshold) / expected_f(icc)
    which(pf(critical, v1, v3, lower.tail = FALSE) >= power)[1] + 1
  }
  setNames(mapply(fewest, d$icc, d$raters, d$threshold, d$alpha), seq_len(nrow(d)))
}
