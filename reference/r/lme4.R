# lme4 as an oracle. Every likelihood value here is lme4's; this file only finds its minimum
# more closely than lmer's defaults do, and differentiates it.

# Central differences with two rounds of Richardson extrapolation.
extrapolated <- function(at_step) {
  estimates <- lapply(c(1, 0.5, 0.25), at_step)
  (estimates[[1]] - 20 * estimates[[2]] + 64 * estimates[[3]]) / 45
}

numerical_gradient <- function(f, at, step) {
  extrapolated(function(scale) {
    h <- diag(step * scale, length(at))
    sapply(seq_along(at), function(i) (f(at + h[, i]) - f(at - h[, i])) / (2 * h[i, i]))
  })
}

numerical_hessian <- function(f, at, step) {
  extrapolated(function(scale) {
    h <- diag(step * scale, length(at))
    hessian <- h
    for (i in seq_along(at)) for (j in seq_len(i)) {
      both <- h[, i] + h[, j]
      apart <- h[, i] - h[, j]
      change <- f(at + both) - f(at + apart) - f(at - apart) + f(at - both)
      hessian[i, j] <- hessian[j, i] <- change / (4 * h[i, i] * h[j, j])
    }
    hessian
  })
}

# A search that compares values stalls where they differ by rounding. Newton's method does not.
polished <- function(criterion, theta, rounding = 1e-8) {
  for (k in seq_along(theta)) {
    if (criterion(replace(theta, k, 0)) <= criterion(theta) + rounding) theta[k] <- 0
  }
  free <- theta > 0
  on_logs <- function(logs) criterion(replace(theta, free, exp(logs)))
  for (iteration in seq_len(if (any(free)) 10 else 0)) {
    logs <- log(theta[free])
    step <- solve(numerical_hessian(on_logs, logs, 0.1), numerical_gradient(on_logs, logs, 0.1))
    if (on_logs(logs - step) > on_logs(logs) + rounding) break
    theta[free] <- exp(logs - step)
    if (max(abs(step)) < 1e-5) break
  }
  theta
}

# Terms go by their factors in alphabetical order, since lme4 writes a/b as b:a.
term_label <- function(term) {
  factors <- strsplit(gsub("[()]", "", term), ":")
  vapply(factors, function(names) paste(sort(names, method = "radix"), collapse = ":"), "")
}

# A column that groups a random term is a factor, in the fixed part too.
with_factors <- function(formula, d) {
  grouping <- unique(unlist(lapply(lme4::findbars(as.formula(formula)), all.vars)))
  replace(d, grouping, lapply(d[grouping], factor))
}

converged_lmer <- function(formula, d) {
  parsed <- lme4::lFormula(as.formula(formula), with_factors(formula, d))
  criterion <- do.call(lme4::mkLmerDevfun, parsed)
  state <- environment(criterion)
  search <- function(start, precision) {
    lme4::optimizeLmer(criterion, "bobyqa", start = list(theta = c(start)), calc.derivs = FALSE,
                       control = list(rhobeg = 0.2, rhoend = precision, maxfun = 1e5))$par
  }
  # There can be several minima, so each term gets a start at which it is the largest.
  starts <- 1 + cbind(0, diag(3, length(parsed$reTrms$theta)))
  minima <- lapply(asplit(starts, 2), search, precision = 0.01)
  found <- search(minima[[which.min(sapply(minima, criterion))]], precision = 1e-7)
  theta <- polished(criterion, found)

  # The criterion with the residual variance left in, as a function of all the variances.
  df <- nrow(parsed$X) - ncol(parsed$X)
  penalised_squares <- function() state$resp$wrss() + state$pp$sqrL(1)
  on_variances <- function(variances) {
    residual <- variances[[length(variances)]]
    criterion(sqrt(head(variances, -1) / residual))
    state$pp$ldL2() + state$pp$ldRX2() + penalised_squares() / residual + df * log(2 * pi * residual)
  }

  least <- min(criterion(found), criterion(theta))
  terms <- term_label(names(parsed$reTrms$cnms))
  list(
    criterion = least,
    variances = setNames(c(theta^2, 1) * penalised_squares() / df, c(terms, "residual")),
    fixed = setNames(state$pp$beta(1), colnames(parsed$X)),
    on_variances = on_variances,
    y = model.response(parsed$fr),
    X = parsed$X,
    Zt = setNames(parsed$reTrms$Ztlist, terms)
  )
}

# The inverse observed information, with zeros for a component at zero, as SAS gives it.
hessian_covariance <- function(fit) {
  v <- fit$variances
  free <- v > 0
  # On logarithms a long step is accurate. At a minimum the scale changes back exactly.
  on_logs <- function(logs) fit$on_variances(replace(v, free, exp(logs)))
  hessian <- numerical_hessian(on_logs, log(v[free]), 0.2)
  covariance <- matrix(0, length(v), length(v), dimnames = list(names(v), names(v)))
  covariance[free, free] <- 2 * solve(hessian) * outer(v[free], v[free])
  covariance
}

upper_cells <- function(covariance) {
  sorted <- sort(rownames(covariance), method = "radix")
  cells(covariance[sorted, sorted])[upper.tri(covariance, diag = TRUE)]
}

# lmer as users call it, with nothing tightened.
plain_lmer <- function(formula, d) lme4::lmer(as.formula(formula), with_factors(formula, d))

table_lmer <- function(long, two_way = TRUE) {
  terms <- c("subject", if (two_way) "rater")
  if (two_way && anyDuplicated(long[terms])) terms <- c(terms, "subject:rater")
  converged_lmer(paste("y ~", paste0("(1|", terms, ")", collapse = " + ")), long)
}
