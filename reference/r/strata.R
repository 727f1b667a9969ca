# Our own versions of the methods on strata: mean squares `ms` on `df` degrees of freedom, whose
# expectations are `A` times the components.

# From R's analysis of variance of a complete table, with or without replicates.
anova_strata <- function(long) {
  n <- nlevels(long$subject)
  d <- nlevels(long$rater)
  m <- nrow(long) / (n * d)
  table <- anova(lm(if (m > 1) y - mean(y) ~ subject * rater else y - mean(y) ~ subject + rater, long))
  terms <- c("subject", "rater", if (m > 1) "rater:subject", "residual")
  A <- diag(c(d * m, n * m, if (m > 1) m, 1))
  A[, length(terms)] <- 1
  if (m > 1) A[1:2, 3] <- m
  list(ms = table[["Mean Sq"]], df = table$Df, A = `colnames<-`(A, terms))
}

# The library's strata for unbalanced data (docs/methods/estimates.md), from N by N matrices.
dense_strata <- function(fit) {
  V <- c(lapply(fit$Zt, function(Zt) crossprod(as.matrix(Zt))), list(residual = diag(length(fit$y))))
  K <- qr.Q(qr(fit$X), complete = TRUE)[, -seq_len(ncol(fit$X))]
  P <- K %*% solve(t(K) %*% Reduce(`+`, Map(`*`, V, fit$variances)) %*% K, t(K))
  PV <- lapply(V, function(Vk) P %*% Vk)
  information <- sapply(PV, function(a) sapply(PV, function(b) sum(a * t(b)) / 2))
  forms <- sapply(PV, function(a) drop(fit$y %*% a %*% P %*% fit$y) / 2)

  # Each form is freed of the terms that its own is nested in.
  sweep <- diag(length(V))
  for (k in seq_along(V)) {
    parents <- setdiff(which(sapply(V, function(other) all(other >= V[[k]]))), k)
    if (length(parents)) {
      sweep[k, parents] <- -solve(information[parents, parents], information[parents, k], tol = 0)
    }
  }
  A <- sweep %*% information
  df <- 2 * drop(A %*% fit$variances)^2 / diag(A %*% t(sweep))
  list(ms = pmax(drop(sweep %*% forms), 0) / diag(A), df = pmax(df, 1), A = A / diag(A))
}

# The weights on the mean squares that estimate the sum of these terms.
weights_of <- function(strata, terms) drop(solve(t(strata$A), 1 * (colnames(strata$A) %in% terms)))

# Graybill, Burdick & Ting's bounds on a weighted sum of mean squares, as a function of the weights.
mls_bounds <- function(strata, alpha) {
  df <- strata$df
  G <- 1 - 1 / qf(1 - alpha / 2, df, Inf)
  H <- 1 / qf(alpha / 2, df, Inf) - 1
  cross <- function(p, own, other) {
    f <- outer(df, df, qf, p = p)
    ((f - 1)^2 - own^2 * f^2 - rep(other^2, each = length(df))) / f
  }
  GG <- cross(1 - alpha / 2, G, H)
  HH <- cross(alpha / 2, H, G)
  function(weights) {
    q <- pmax(weights, 0) * strata$ms
    r <- pmax(-weights, 0) * strata$ms
    below <- sum((G * q)^2, (H * r)^2, GG * outer(q, r))
    above <- sum((H * q)^2, (G * r)^2, HH * outer(q, r))
    sum(q - r) + c(-1, 1) * sqrt(pmax(c(below, above), 0))
  }
}

# Gui et al.: the ICCs at which those bounds enclose zero, by a scan and then a root finder.
mls_limits <- function(strata, alpha, signal, total = colnames(strata$A)) {
  bounds <- mls_bounds(strata, alpha)
  above <- weights_of(strata, signal)
  below <- weights_of(strata, total)
  grid <- c(0, plogis(seq(-10, 20, by = 0.2)), 1)
  limit <- function(side) {
    bound <- function(rho) bounds(above - rho * below)[side]
    positive <- sapply(grid, bound) > 0
    last <- if (side == 1) sum(cumprod(positive)) else max(0, which(positive))
    if (last %in% c(0, length(grid))) min(last, 1) else root(bound, grid[last], grid[last + 1])
  }
  limits(sapply(1:2, limit))
}

pooled_df <- function(terms, df) sum(terms)^2 / sum(terms^2 / df)

# The signal's mean squares are divided by an F quantile, and each side is pooled.
satterthwaite_limits <- function(strata, alpha, signal, total = colnames(strata$A)) {
  above <- weights_of(strata, signal)
  below <- weights_of(strata, total)
  icc <- function(ms) sum(above * ms) / sum(below * ms)
  own <- colnames(strata$A) %in% signal
  terms <- (icc(strata$ms) * below - above) * strata$ms
  df <- function(side) if (sum(side) > 1) pooled_df(terms[side], strata$df[side]) else strata$df[side]
  f <- qf(c(1 - alpha / 2, alpha / 2), df(own), df(!own))
  clip(limits(sapply(f, function(divisor) icc(strata$ms / ifelse(own, divisor, 1)))))
}

# The positive terms of signal - null * total over the negative ones.
strata_test <- function(strata, null, signal, total = colnames(strata$A)) {
  terms <- (weights_of(strata, signal) - null * weights_of(strata, total)) * strata$ms
  statistic <- sum(pmax(terms, 0)) / sum(pmax(-terms, 0))
  df1 <- pooled_df(pmax(terms, 0), strata$df)
  df2 <- pooled_df(pmin(terms, 0), strata$df)
  c(statistic = statistic, df1 = df1, df2 = df2, pvalue = pf(statistic, df1, df2, lower.tail = FALSE))
}

agreement_sem <- function(strata, alpha) {
  weights <- weights_of(strata, setdiff(colnames(strata$A), "subject"))
  variances <- solve(strata$A, strata$ms)
  # With replicates a negative component counts as zero, and the limits hold the estimate.
  noise <- sum(if (length(variances) == 4) pmax(variances[-1], 0) else variances[-1])
  sqrt(c(estimate = noise, limits(range(noise, mls_bounds(strata, alpha)(weights)))))
}
