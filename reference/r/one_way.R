# Our own versions of the one-way methods, for equal or unequal groups.

with_groups <- function(y, group, formula) {
  sizes <- c(table(group))
  means <- c(tapply(y, group, mean))
  k <- length(sizes)
  N <- length(y)
  known <- list(
    sizes = sizes, means = means, k = k, N = N, n0 = (N - sum(sizes^2) / N) / (k - 1),
    between = sum(sizes * (means - mean(y))^2) / (k - 1), within = sum((y - means[group])^2) / (N - k)
  )
  eval(substitute(formula), known, parent.frame())
}

icc_of_f <- function(f, size) (f - 1) / (f - 1 + size)

# Wald's pivot at the ICC rho: a weighted regression of the group means on a constant.
wald_pivot <- function(long, rho) with_groups(long$y, long$subject, {
  weights <- 1 / (rho / (1 - rho) + 1 / sizes)
  sum(weights * lm.wfit(matrix(1, k), means - mean(means), weights)$residuals^2) / ((k - 1) * within)
})

wald_limits <- function(long, alpha) with_groups(long$y, long$subject, {
  limit <- function(p) {
    excess <- function(rho) wald_pivot(long, rho) - qf(p, k - 1, N - k)
    if (excess(0) <= 0) 0 else root(excess, 0, 1 - 1e-15)
  }
  limits(sapply(c(1 - alpha / 2, alpha / 2), limit))
})

wald_test <- function(long, null) with_groups(long$y, long$subject, {
  statistic <- wald_pivot(long, null)
  c(statistic = statistic, df1 = k - 1, df2 = N - k,
    pvalue = pf(statistic, k - 1, N - k, lower.tail = FALSE))
})

# On Fisher's z scale, where the library scales the F ratio.
fisher_limits <- function(long, alpha) with_groups(long$y, long$subject, {
  rho <- icc_of_f(between / within, n0)
  z <- log((1 + (n0 - 1) * rho) / (1 - rho)) / 2
  ends <- qnorm(c(alpha / 2, 1 - alpha / 2), z, sqrt((1 / (k - 1) + 1 / (N - k)) / 2))
  clip(limits(icc_of_f(exp(2 * ends), n0)))
})

# Gwet: the limits for equal groups, with the mean group size.
gwet_limits <- function(y, group, alpha) with_groups(y, group, {
  clip(limits(icc_of_f(between / within / qf(c(1 - alpha / 2, alpha / 2), k - 1, N - k), N / k)))
})

gwet_pvalue <- function(y, group, null, size = length(y) / nlevels(group)) with_groups(y, group, {
  pf(between / within / (1 + size * null / (1 - null)), k - 1, N - k, lower.tail = FALSE)
})
