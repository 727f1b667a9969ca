# Our own versions of the planning formulas, by integration over the F distribution.

bonett_subjects <- function(icc, raters, width, alpha) {
  8 * (qnorm(1 - alpha / 2) * (1 - icc) * (1 + (raters - 1) * icc) / width)^2 /
    (raters * (raters - 1)) + 1
}

expected_f_ratio <- function(icc, raters) 1 + raters * icc / (1 - icc)

# Of the exact interval. The one-way model has `lost` = 0, and the two-way model 1.
mean_width <- function(icc, raters, n, alpha, lost = 0) {
  v <- c(n - 1, (n - lost) * (raters - 1))
  # The mean of a limit is the area under its survival function on [0, 1].
  mean_limit <- function(p) {
    beyond <- function(rho) {
      needed <- qf(p, v[1], v[2]) * expected_f_ratio(rho, raters) / expected_f_ratio(icc, raters)
      pf(needed, v[1], v[2], lower.tail = FALSE)
    }
    integrate(beyond, 0, icc, rel.tol = 1e-9)$value + integrate(beyond, icc, 1, rel.tol = 1e-9)$value
  }
  mean_limit(alpha / 2) - mean_limit(1 - alpha / 2)
}

subjects_for_width <- function(icc, raters, width, alpha) {
  n <- ceiling(bonett_subjects(icc, raters, width, alpha) + 5 * icc * (raters == 2 && icc >= 0.7))
  while (mean_width(icc, raters, n, alpha) > 1.04 * width) n <- n + 1
  n
}

one_way_power <- function(icc, raters, n, threshold, alpha) {
  v <- c(n - 1, n * (raters - 1))
  shrink <- expected_f_ratio(threshold, raters) / expected_f_ratio(icc, raters)
  pf(qf(1 - alpha / 2, v[1], v[2]) * shrink, v[1], v[2], lower.tail = FALSE)
}

# The variance of a mean over people, over what it would be if they were independent.
variance_inflation <- function(icc, sizes) {
  cluster <- rep(seq_along(sizes), sizes)
  correlation <- icc * outer(cluster, cluster, "==") + diag(1 - icc, length(cluster))
  mean(correlation) * length(cluster)
}

for_each_plan <- function(d, number) {
  setNames(sapply(seq_len(nrow(d)), function(i) eval(number, d[i, ], environment())), seq_len(nrow(d)))
}
