# The R side of bridge.py.

# What went wrong, with the remedy if it is that a package is missing.
explained <- function(error) {
  if (!inherits(error, "packageNotFoundError")) return(conditionMessage(error))
  sprintf('the R package %1$s is not installed (in R: install.packages("%1$s"))', error$package)
}

# "" if the package loads.
why_unusable <- function(package) {
  tryCatch({
    suppressMessages(loadNamespace(package))
    ""
  }, error = explained)
}

version_of <- function(name) {
  if (name == "R") as.character(getRversion()) else utils::packageDescription(name)$Version
}

# Every column crosses as numbers: codes from 0 for labels, and seconds for dates and times.
column_of <- function(numbers, kind, levels) {
  # A NaN from Python is not R's NA.
  numbers[is.nan(numbers)] <- NA
  labels <- function() levels[match(numbers, seq_along(levels) - 1)]
  switch(kind, numeric = numbers, logical = as.logical(numbers), text = labels(),
         factor = factor(labels(), levels), ordered = ordered(labels(), levels),
         date = .Date(numbers / 86400), time = .POSIXct(numbers, "UTC"))
}

# What an expression in the catalogue can use. All but `d` are computed on first use.
scope_of <- function(columns, formula) {
  scope <- new.env(parent = parent.env(environment()))
  scope$d <- data.frame(columns)
  scope$formula <- formula
  delayedAssign("x", as.matrix(d[-1]), scope, scope)
  delayedAssign("long", long_form(d), scope, scope)
  delayedAssign("fit", converged_lmer(formula, d), scope, scope)
  delayedAssign("two_way_fit", table_lmer(long), scope, scope)
  delayedAssign("one_way_fit", table_lmer(long, two_way = FALSE), scope, scope)
  delayedAssign("study", table_study(long, x, two_way_fit), scope, scope)
  scope
}

long_form <- function(d) {
  x <- as.matrix(d[-1])
  long <- data.frame(subject = d$subject[row(x)], rater = c(col(x)), y = c(x))
  long <- long[!is.na(long$y), ]
  transform(long, subject = factor(subject), rater = factor(rater))
}

# Oracles warn of boundary fits and of NaN, which the comparisons are there to judge.
run <- function(expression, scope, convert) {
  tryCatch(
    convert(suppressMessages(suppressWarnings(eval(str2lang(expression), new.env(parent = scope))))),
    error = function(error) structure(explained(error), class = "failure")
  )
}

named_numbers <- function(result) {
  numbers <- unlist(result)
  stopifnot(is.numeric(numbers), !is.null(names(numbers)), !anyDuplicated(names(numbers)))
  setNames(ifelse(is.na(numbers), NaN, as.double(numbers)), names(numbers))
}

as_text <- function(result) as.character(unlist(result))

# A matrix or data frame as numbers named "row.column".
cells <- function(table) {
  table <- as.matrix(table)
  setNames(c(table), outer(rownames(table), colnames(table), paste, sep = "."))
}

package_data <- function(package, name, formula) {
  frame <- getExportedValue(package, name)
  lapply(as.list(frame)[all.vars(as.formula(formula))], as.double)
}
