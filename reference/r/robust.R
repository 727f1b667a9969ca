# Our own version of the robust interval and of the difference of two ICCs (docs/robust.md).
# A `study` has `strata`, which of them are `free`, the mean squares `without` each subject in
# columns, and the subjects' `effects`.

one_way_anova <- function(long) {
  table <- anova(lm(y - mean(y) ~ subject, long))
  A <- cbind(subject = c(nrow(long) / nlevels(long$subject), 0), residual = 1)
  list(ms = table[["Mean Sq"]], df = table$Df, A = A)
}

without_each <- function(long, f) {
  sapply(levels(long$subject), function(one) f(droplevels(long[long$subject != one, ])))
}

jackknifed <- function(strata, without, effects) {
  free <- colnames(strata$A) != "rater"
  without[!free, ] <- strata$ms[!free]
  list(strata = strata, free = free, without = without, effects = effects)
}

# A complete table, with a new analysis of variance for each subject left out.
refitted_table <- function(long, analyse = anova_strata) {
  without <- without_each(long, function(rest) analyse(rest)$ms)
  jackknifed(analyse(long), without, tapply(long$y, long$subject, mean) - mean(long$y))
}

# A table with gaps, from N by N matrices. `moves` gives the change in the components.
jackknifed_gaps <- function(long, moves) {
  fit <- table_lmer(long)
  strata <- dense_strata(fit)
  V <- c(lapply(fit$Zt, function(Zt) crossprod(as.matrix(Zt))), list(residual = diag(nrow(long))))
  inverse <- solve(Reduce(`+`, Map(`*`, V, fit$variances)))
  P <- inverse - tcrossprod(rowSums(inverse)) / sum(inverse)
  free <- names(V) != "rater"
  without <- strata$ms + strata$A[, free] %*% moves(long, fit, P, V, free)
  jackknifed(strata, without, rowsum(P %*% fit$y, long$subject))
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

# The logs without each subject and their design effect. `sides` are weights on the mean squares.
design_effect <- function(study, sides) {
  ms <- study$strata$ms
  logs <- lapply(sides, function(w) log(pmax(drop(w %*% study$without) / sum(w * ms), 0.001)))
  logs <- Reduce(`-`, logs)
  n <- length(logs)
  normal <- sapply(sides, function(w) {
    sum(((w * ms / sum(w * ms))^2 * trigamma(study$strata$df / 2))[study$free])
  })
  list(logs = logs, size = max(1, var(logs) * (n - 1)^2 / n / sum(normal)))
}

discounted <- function(study, size, allowance) {
  df <- study$strata$df
  allowance <- allowance * min(1, 10 / sqrt(length(study$effects)))
  new <- ifelse(study$free, pmax(1, df / (size + allowance)), pmin(df, 2 + (df - 2) / size))
  modifyList(study$strata, list(df = new))
}

zero_contrast <- function(study, signal, total) {
  above <- weights_of(study$strata, signal)
  below <- weights_of(study$strata, total)
  icc <- min(1, max(0, sum(above * study$strata$ms) / sum(below * study$strata$ms)))
  weights <- zapsmall(above - icc * below, 15)
  c(design_effect(study, list(pmax(weights, 0), pmax(-weights, 0))), list(weights = weights, icc = icc))
}

robust_limits <- function(study, alpha, signal = "subject", total = colnames(study$strata$A)) {
  found <- zero_contrast(study, signal, total)
  skewness <- mean(study$effects^3) / mean(study$effects^2)^1.5
  below <- discounted(study, found$size, (found$weights < 0) * 1.5 * (found$size - 1))
  above <- discounted(study, found$size, (found$weights > 0) * 4 * max(0, abs(skewness) - 0.15))
  of <- function(strata) mls_limits(strata, alpha, signal, total)
  limits(range(of(below)[1], of(above)[2], of(study$strata), found$icc))
}

robust_sem <- function(study, alpha) {
  weights <- weights_of(study$strata, setdiff(colnames(study$strata$A), "subject"))
  size <- design_effect(study, list(weights))$size
  of <- function(strata) mls_bounds(strata, alpha)(weights)
  side <- function(too_small) of(discounted(study, size, too_small * (1.5 * (size - 1) + 0.5)))
  limits(sqrt(range(side(weights < 0)[1], side(weights > 0)[2], of(study$strata))))
}

# Agreement among the first half of the raters, less that among the second, of the same subjects.
paired_halves <- function(long, alpha) {
  halves <- lapply(split(long, as.integer(long$rater) > nlevels(long$rater) / 2), function(half) {
    study <- refitted_table(droplevels(half))
    found <- zero_contrast(study, "subject", colnames(study$strata$A))
    margins <- function(limits) abs(limits - found$icc)
    known <- modifyList(study$strata, list(df = ifelse(study$free, study$strata$df, 1e9)))
    share <- margins(mls_limits(known, alpha, "subject")) /
      margins(mls_limits(study$strata, alpha, "subject"))
    c(found, list(margins = margins(robust_limits(study, alpha)), share = pmin(share, 1)))
  })
  a <- halves[[1]]
  b <- halves[[2]]
  r <- cor(a$logs, b$logs)
  credited <- if (r > 0) r * max(0, 1 - 2 / sqrt(length(a$logs))) else r
  covariance <- credited * a$share * a$margins * rev(b$share * b$margins)
  margins <- sqrt(a$margins^2 + rev(b$margins)^2 - 2 * covariance)
  c(limits(unname(a$icc - b$icc + c(-1, 1) * margins)), correlation = r)
}

# The first and the second half of the subjects.
subject_halves <- function(x) unname(split(as.data.frame(x), seq_len(nrow(x)) > nrow(x) / 2))

compicc_halves <- function(x, level) {
  halves <- subject_halves(x)
  limits(unname(unlist(compicc::indep_ci(halves[[1]], halves[[2]], level)[[3]])))
}

cocron_halves <- function(x) {
  halves <- subject_halves(x)
  alphas <- unname(sapply(halves, cocron::cronbach.alpha))
  test <- cocron::cocron.two.coefficients(alphas, sapply(halves, nrow))
  c(estimate = alphas[1] - alphas[2], pvalue = test@p.value)
}
