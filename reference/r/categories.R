# Agreement on categories: calls to the packages, and our own versions of what they get wrong.

irr_numbers <- function(result) {
  fields <- c("subjects", "raters", "value", "statistic", "p.value", "nmatchval")
  unlist(unclass(result)[intersect(fields, names(result))])
}

psych_kappa_fields <- function(k) {
  c(kappa = k$kappa, weighted.kappa = k$weighted.kappa, n.obs = k$n.obs, var.kappa = k$var.kappa,
    lower = k$confid[1, "lower"], upper = k$confid[1, "upper"])
}

irr_cac_fields <- function(x, weights) {
  calls <- list(percent = irrCAC::pa.coeff.raw, cohen = irrCAC::conger.kappa.raw,
                fleiss = irrCAC::fleiss.kappa.raw, gwet = irrCAC::gwet.ac1.raw,
                brennan_prediger = irrCAC::bp.coeff.raw, krippendorff = irrCAC::krippen.alpha.raw)
  lapply(calls, function(call) call(x, weights)$est[c("pa", "pe", "coeff.val", "coeff.se")])
}

category_counts <- function(x) t(apply(x, 1, function(row) table(factor(row, sort(unique(c(x)))))))

# Cohen's weighted kappa of a cross-table, by its definition.
table_kappa <- function(p, credits) {
  p <- p / sum(p)
  chance <- sum(credits * outer(rowSums(p), colSums(p)))
  (sum(credits * p) - chance) / (1 - chance)
}

# Its multinomial variance by the delta method. A complex step gives the derivatives exactly.
table_kappa_variance <- function(p, credits, n) {
  slope <- sapply(seq_along(p), function(at) {
    Im(table_kappa(p + 1e-20i * (seq_along(p) == at), credits)) / 1e-20
  })
  sum(p * slope^2) / n
}

two_rater_shares <- function(x, order = sort(unique(c(x)))) {
  unclass(proportions(table(factor(x[, 1], order), factor(x[, 2], order))))
}

quadratic_credits <- function(size) 1 - outer(1:size, 1:size, "-")^2 / (size - 1)^2

# Light's kappa over its standard error if the raters are independent.
light_z <- function(x) {
  each <- combn(ncol(x), 2, function(pair) unlist(irr::kappa2(x[, pair])[c("value", "statistic")]))
  sum(each[1, ]) / sqrt(sum((each[1, ] / each[2, ])^2))
}

# Nominal alpha from the coincidences, in which each subject's pairs are divided by `divisor`.
coincidence_alpha <- function(x, divisor) {
  counts <- category_counts(x)
  pairs <- (crossprod(counts) - diag(colSums(counts))) / divisor
  total <- sum(pairs)
  1 - (total - 1) * (total - sum(diag(pairs))) / (total^2 - sum(rowSums(pairs)^2))
}

# The robust limits of Fleiss's kappa or AC2 for these raters, from dense tables.
pseudo_subject_limits <- function(x, credits, gwet, alpha) {
  counts <- category_counts(x[rowSums(!is.na(x)) > 1, ])
  r <- rowSums(counts)
  n <- length(r)
  size <- ncol(counts)
  apart <- 1 - credits
  shares <- colMeans(counts / r)
  slope <- if (gwet) 1 - sum(credits) / (size^2 - size) * (1 - shares) else c(apart %*% shares)
  chance <- 2 * slope - sum(shares * slope)
  limit <- function(pseudo_d, pseudo_e, spread, mass, sign, root) {
    d <- c(rowSums(counts %*% apart * counts) / (r^2 - r), pseudo_d)
    e <- c((counts / r) %*% chance, pseudo_e)
    mass <- mass * (qnorm(alpha / 2) / qnorm(0.025))^2
    w <- c(rep(1, n), mass * proportions(spread))
    ratio <- sum(w * d) / sum(w * e)
    se <- sqrt(sum(w * (d - ratio * e)^2) / (sum(w) * (sum(w) - 1))) / weighted.mean(e, w)
    1 - ratio * max(1 + sign * qt(1 - alpha / 2, n - 1) * se / ratio / root, 0)^root
  }
  off <- row(apart) != col(apart)
  c(low = limit(apart[off], outer(chance, chance, "+")[off] / 2, apart[off], 0.5, 1, 4),
    high = limit(rep(0, size), chance, rep(1, size), 1, -1, 2))
}

# The share of each subject's pairs of ratings that agree.
pair_agreement <- function(x) {
  apply(category_counts(x), 1, function(counts) sum(choose(counts, 2)) / choose(sum(counts), 2))
}

# Light's kappa over a standard error that takes the pairs' chance disagreements as a product.
light_z_from_product <- function(x) {
  apart <- combn(ncol(x), 2, function(pair) {
    shares <- two_rater_shares(x[, pair])
    1 - sum(rowSums(shares) * colSums(shares))
  })
  room <- length(apart) * prod(apart)
  irr::kappam.light(x)$value / sqrt((1 - room) / room / nrow(x))
}
