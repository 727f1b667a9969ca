# Calls to the third-party packages. They select and name results, and compute nothing.

psych_fields <- function(x, ...) {
  capture.output(found <- psych::ICC(x, ...))
  results <- found$results[-1]
  rownames(results) <- found$results$type
  c(cells(results), cells(found$stats), if (!is.null(found$lme)) cells(found$lme),
    MSW = found$MSW, n.obs = found$n.obs, n.judge = found$n.judge)
}

# Named as psych names the six forms.
irr_fields <- function(x, ...) {
  fields <- c("subjects", "raters", "value", "r0", "Fvalue", "df1", "df2", "p.value",
              "conf.level", "lbound", "ubound")
  form <- function(model, type, unit) unclass(irr::icc(x, model, type, unit, ...))[fields]
  list(
    ICC1 = form("oneway", "consistency", "single"),
    ICC2 = form("twoway", "agreement", "single"),
    ICC3 = form("twoway", "consistency", "single"),
    ICC1k = form("oneway", "consistency", "average"),
    ICC2k = form("twoway", "agreement", "average"),
    ICC3k = form("twoway", "consistency", "average")
  )
}

by_null <- function(table) setNames(table$pval, table[[1]])

nest_by_plan <- function(d) {
  subjects <- function(icc, raters, width, alpha) {
    ICC::Nest("hypothetical", w = width, ICC = icc, k = raters, alpha = alpha)[[1]]
  }
  setNames(mapply(subjects, d$icc, d$raters, d$width, d$alpha), seq_len(nrow(d)))
}

psych_single_forms <- function(x) {
  fields <- psych_fields(x, lmer = FALSE)
  fields[grep("^ICC[123]\\.(ICC|.* bound)$", names(fields))]
}
