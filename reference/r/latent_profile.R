# The default likelihood of a table of binary scores with a logit link, and its profile limits.
# docs/methods/latent.md defines them. Variances are the subjects', the raters' and any interaction's.

LOGISTIC_VARIANCE <- pi^2 / 3

# The ICCs at which the least deviance has risen by the 95% point of chi-squared.
profile_limits <- function(least_at, estimate, least) {
  # By the secant method on the log odds, in which the root of the rise is nearly straight.
  limit <- function(side) {
    z <- qlogis(estimate) + c(0, side)
    excess <- -qnorm(0.975)
    repeat {
      excess[2] <- sqrt(least_at(plogis(z[2])) - least) - qnorm(0.975)
      z <- c(z[2], z[2] - excess[2] * diff(z) / diff(excess))
      if (abs(diff(z)) < 1e-3) return(plogis(z[2]))
      excess <- excess[2]
    }
  }
  c(estimate = estimate, low = limit(-1), high = limit(1))
}

# The log likelihood of the raters' locations, with its score and information, by the trapezoid rule.
given_locations <- function(ones, trials) {
  outer_nodes <- seq(-6, 6, 0.2)
  inner_nodes <- if (max(trials) > 1) seq(-4.8, 4.8, 0.6) else 0
  inner_weights <- dnorm(inner_nodes) / sum(dnorm(inner_nodes))
  kinds <- unique(cbind(c(ones), c(trials)))
  kind <- array(match(paste(ones, trials), paste(kinds[, 1], kinds[, 2])), dim(ones))
  # For each node and kind of cell: the likelihood, and the first two derivatives of its log.
  cell <- function(eta) {
    p <- plogis(eta)
    q <- plogis(-eta)
    by_kind <- apply(kinds, 1, function(count) {
      density <- p^count[1] * q^(count[2] - count[1])
      first <- count[1] - count[2] * p
      cbind(density %*% inner_weights, (density * first) %*% inner_weights,
            (density * (first^2 - count[2] * p * q)) %*% inner_weights)
    })
    part <- function(i) t(by_kind[(i - 1) * nrow(eta) + seq_len(nrow(eta)), ])
    first <- part(2) / part(1)
    list(density = part(1), first = first, second = part(3) / part(1) - first^2)
  }
  function(locations, variances) {
    effects <- outer(sqrt(variances[1]) * outer_nodes, sqrt(c(variances, 0)[3]) * inner_nodes, "+")
    cells <- lapply(locations, function(location) cell(location + effects))
    by_rater <- function(part) lapply(seq_along(cells), function(j) cells[[j]][[part]][kind[, j], ])
    joint <- Reduce(`*`, by_rater("density")) * rep(dnorm(outer_nodes), each = nrow(ones))
    shares <- joint / rowSums(joint)
    first <- by_rater("first")
    means <- vapply(first, function(each) rowSums(shares * each), numeric(nrow(ones)))
    second <- vapply(by_rater("second"), function(each) sum(shares * each), 0)
    products <- crossprod(vapply(first, c, c(shares)) * sqrt(c(shares)))
    list(value = sum(log(rowSums(joint))), score = colSums(means),
         information = crossprod(means) - products - diag(second))
  }
}

# The restricted deviance, up to a constant: Laplace's method for the raters' locations.
restricted_deviance <- function(long) {
  ones <- tapply(long$y, long[c("subject", "rater")], sum, default = 0)
  likelihood <- given_locations(ones, unclass(table(long[c("subject", "rater")])))
  d <- ncol(ones)
  locations <- numeric(d)
  function(variances) {
    if (variances[1] > 50) return(Inf)  # The nodes are too far apart for more.
    prior <- (diag(d) - 1 / d) / variances[2]
    repeat {
      at <- likelihood(locations, variances)
      step <- c(solve(at$information + prior, at$score - prior %*% locations))
      if (max(abs(step)) < 1e-7) break
      locations <<- locations + step / max(1, abs(step))
    }
    deviance <- -2 * at$value + c(locations %*% prior %*% locations) + (d - 1) * log(variances[2]) +
      c(determinant(at$information + prior)$modulus) + log(LOGISTIC_VARIANCE + sum(variances[-2]))
    structure(deviance, covariance = solve(at$information + prior))
  }
}

# Agreement of raters in general, or of these raters. A variance v is searched as log(1 + v / unit).
latent_agreement <- function(long, these_raters) {
  levels <- c(nlevels(long$subject), nlevels(long$rater), nrow(unique(long[c("subject", "rater")])))
  levels <- levels[levels < nrow(long)]
  variances <- function(point) 2 * LOGISTIC_VARIANCE * levels / nrow(long) * expm1(point[seq_along(levels)])
  of_variances <- restricted_deviance(long)
  deviance <- function(point) of_variances(variances(point))
  least <- function(objective, start, lower) {
    nlminb(start, objective, lower = lower, upper = 12, control = list(rel.tol = 1e-7, diff.g = 1e-9))
  }
  lower <- rep(1e-6, length(levels))
  fit <- least(deviance, rep(1, length(levels)), lower)
  best <- fit$par
  objective <- deviance
  components <- variances

  if (these_raters) {
    d <- levels[2]
    covariance <- attr(deviance(best), "covariance")
    posterior <- (sum(diag(covariance)) - sum(covariance) / d) / (d - 1)
    sampling <- 1 / (1 / posterior - 1 / variances(best)[2])
    root <- sqrt(variances(best)[2] + sampling / 2)
    error <- sqrt(sampling / (d - 1))
    curvature <- optimHess(best, deviance)[2, ]
    growth <- c(replace(-curvature / curvature[2], 2, 0), 0)
    best <- c(best, 0)
    lower <- c(lower, (sqrt(sampling / 2) - root) / error)
    objective <- function(point) deviance(point) + tail(point, 1)^2
    components <- function(point) {
      own <- (root + tail(point, 1) * error)^2 - sampling / 2
      replace(variances(point), 2, own * exp(sum(growth * (point - best))))
    }
  }

  icc <- function(point) components(point)[1] / (sum(components(point)) + LOGISTIC_VARIANCE)
  least_at <- function(value) {
    subjects <- function(rest) uniroot(function(s) icc(c(s, rest)) - value, c(0, 15), tol = 1e-12)$root
    least(function(rest) objective(c(subjects(rest), rest)), best[-1], lower[-1])$objective
  }
  profile_limits(least_at, icc(best), fit$objective)
}
