# Our own version of the robust intervals (docs/methods/robust.md).
# A `study` has its ratings in `long`, its `strata`, which of them are `free`, the mean squares
# `without` each subject in columns, the subjects' `effects`, and the scores `levelled`: less their
# mean and their rater's effect.

one_way_anova <- function(long) {
  table <- anova(lm(y - mean(y) ~ subject, long))
  A <- cbind(subject = c(nrow(long) / nlevels(long$subject), 0), residual = 1)
  list(ms = table[["Mean Sq"]], df = table$Df, A = A)
}

without_each <- function(long, f) {
  sapply(levels(long$subject), function(one) f(droplevels(long[long$subject != one, ])))
}

jackknifed <- function(long, strata, without, effects, levelled) {
  free <- colnames(strata$A) != "rater"
  without[!free, ] <- strata$ms[!free]
  list(long = long, strata = strata, fixed_strata = strata, free = free, without = without, effects = effects,
       levelled = levelled)
}

# A complete table, with a new analysis of variance for each subject left out.
refitted_table <- function(long, analyse = anova_strata) {
  without <- without_each(long, function(rest) analyse(rest)$ms)
  effects <- tapply(long$y, long$subject, mean) - mean(long$y)
  jackknifed(long, analyse(long), without, effects, long$y - ave(long$y, long$rater))
}

# A table with gaps, from N by N matrices. `moves` gives the change in the components.
jackknifed_gaps <- function(long, moves, fit = table_lmer(long)) {
  strata <- dense_strata(fit)
  V <- c(lapply(fit$Zt, function(Zt) crossprod(as.matrix(Zt))), list(residual = diag(nrow(long))))
  inverse <- solve(Reduce(`+`, Map(`*`, V, fit$variances)))
  P <- inverse - tcrossprod(rowSums(inverse)) / sum(inverse)
  free <- names(V) != "rater"
  without <- strata$ms + strata$A[, free] %*% moves(long, fit, P, V, free)
  r <- P %*% fit$y
  levelled <- fit$y - fit$fixed - fit$variances[["rater"]] * drop(V$rater %*% r)
  jackknifed(long, strata, without, rowsum(r, long$subject), levelled)
}

table_study <- function(long, x, fit) {
  if (!anyNA(x)) return(refitted_table(long))
  modifyList(jackknifed_gaps(long, by_one_step, fit), list(fixed_strata = dense_fixed_strata(fit)))
}

by_lmer_refits <- function(long, fit, P, V, free) {
  refits <- without_each(long, function(rest) table_lmer(rest)$variances[names(V)])
  (refits - fit$variances)[free, ]
}

by_one_step <- function(long, fit, P, V, free) {
  r <- drop(P %*% fit$y)
  last <- length(V)
  expected <- sapply(V[-last], function(Vk) diag(Vk %*% P %*% Vk) / rowSums(Vk))
  rest <- 1 - 1 / nrow(long) - expected %*% fit$variances[-last]
  expected <- cbind(expected, rest / fit$variances[last])
  scores <- rowsum((sapply(V, function(Vk) r * (Vk %*% r)) - expected) / 2, long$subject)
  PV <- lapply(V[free], function(Vk) P %*% Vk)
  information <- sapply(PV, function(a) sapply(PV, function(b) sum(a * t(b)) / 2))
  n <- nlevels(long$subject)
  -solve(information, t(scale(scores[, free], scale = FALSE))) * n / (n - 2)
}

# The logs without each subject and their design effect. `sides` are weights on the mean squares:
# the log is that of the first, less that of any second.
design_effect <- function(study, sides) {
  ms <- study$strata$ms
  logs <- lapply(sides, function(w) log(pmax(drop(w %*% study$without) / sum(w * ms), 0.001)))
  logs <- Reduce(`-`, logs)
  n <- length(logs)
  normal <- sum(sapply(sides, function(w) {
    sum(((w * ms / sum(w * ms))^2 * trigamma(study$strata$df / 2))[study$free])
  }))
  size <- max(1, var(logs) * (n - 1)^2 / n / normal, na.rm = TRUE) # No error leaves 0/0.
  list(logs = logs, normal = normal, size = size, sides = sides)
}

zero_contrast <- function(study, signal, total) {
  above <- weights_of(study$strata, signal)
  below <- weights_of(study$strata, total)
  icc <- min(1, max(0, sum(above * study$strata$ms) / sum(below * study$strata$ms)))
  weights <- zapsmall(above - icc * below, 15)
  c(design_effect(study, list(pmax(weights, 0), pmax(-weights, 0))), list(weights = weights, icc = icc))
}

# Step 3, as a function of the allowance and the side. See robust_raters.R for the raters' part.
discounting <- function(study, spread, signal, total, fixed) {
  random <- !fixed && "rater" %in% setdiff(total, signal)
  r <- if (random) rater_effect(study, spread) else 0
  spared <- if (fixed) 4 else 2
  function(allowance, most) {
    strata <- in_scope(strata_for(study, fixed), fixed, most)
    df <- strata$df
    x <- spread$size + allowance * min(1, 10 / sqrt(length(study$effects)))
    shared <- pmin(df, spared + (df - spared) / if (fixed) x else spread$size)
    new <- pmax(1, ifelse(study$free, (df + r) / (x + r), shared))
    modifyList(strata, list(df = new, most_df = (df + r) / (1 + r)))
  }
}

# The limits as a function of alpha.
robust_interval <- function(study, signal = "subject", total = colnames(study$strata$A), fixed = FALSE) {
  found <- zero_contrast(study, signal, total)
  skewness <- mean(study$effects^3) / mean(study$effects^2)^1.5
  allowance <- c(1.5 * (found$size - 1), 4 * max(0, abs(skewness) - 0.15))
  d <- nlevels(study$long$rater)
  n <- length(study$effects)
  if (fixed) allowance <- pmax(allowance, c(1.4 * (d - 1) / (d + 1), 1.5 * min(1, (n - 6) / 8)))
  discounted <- discounting(study, found, signal, total, fixed)
  below <- counted_strata(study, signal, fixed, discounted((found$weights < 0) * allowance[1], TRUE))
  above <- discounted((found$weights > 0) * allowance[2], FALSE)
  function(alpha) {
    of <- function(strata) mls_limits(strata, alpha, signal, total)
    plain <- scoped_limits(strata_for(study, fixed), fixed, alpha, signal, total)
    limits(range(of(below)[1], of(above)[2], plain, found$icc))
  }
}

robust_limits <- function(study, alpha, ...) robust_interval(study, ...)(alpha)

robust_sem <- function(study, alpha, signal = "subject", total = colnames(study$strata$A), fixed = FALSE) {
  weights <- zapsmall(weights_of(study$strata, setdiff(total, signal)), 15)
  own <- zapsmall(weights_of(strata_for(study, fixed), setdiff(total, signal)), 15)
  spread <- design_effect(study, list(weights))
  discounted <- discounting(study, spread, signal, total, fixed)
  side <- function(too_small, most) discounted(too_small * (1.5 * (spread$size - 1) + 0.5), most)
  above <- counted_strata(study, signal, fixed, otherwise = side(weights > 0, TRUE))
  of <- function(strata) pmax(mls_bounds(strata, alpha)(own), 0)
  plain <- scoped_bounds(strata_for(study, fixed), fixed, alpha, own)
  below <- side(weights < 0, FALSE)
  if_known <- modifyList(below, list(df = ifelse(weights < 0, 1e9, below$df)))
  limits(sqrt(range(of(below)[1], of(if_known)[1], of(above)[2], plain, sum(weights * study$strata$ms))))
}

# The one-sided p-value, from the alpha at which a limit of `interval` is the null. Above an alpha
# of 0.6, `mls_bounds` lacks the library's rule that keeps the limits in order.
implied_p <- function(interval, null) {
  side <- if (null < interval(0.6)[1]) 1 else 2
  beyond <- function(log_alpha) interval(exp(log_alpha))[side] - null
  tail <- exp(uniroot(beyond, log(c(1e-7, 0.6)), tol = 1e-11)$root) / 2
  c(pvalue = if (side == 1) tail else 1 - tail)
}
