# Times the R package marked on one job that benchmarks/fits.py wrote, and prints the result as JSON.
# The working directory must hold marked's TMB templates, compiled with -O2.
suppressMessages(library(marked))
job <- jsonlite::fromJSON(commandArgs(trailingOnly = TRUE)[1], simplifyDataFrame = FALSE)
birds <- read.csv(job$file, colClasses = c(ch = "character"), stringsAsFactors = TRUE)
multistate <- length(job$states) > 1

design <- list()
if (any(grepl("trap", unlist(job$models)))) {
  for (t in 2:nchar(birds$ch[1])) birds[[paste0("trap", t)]] <- as.numeric(substr(birds$ch, t - 1, t - 1) != "0")
  design$p <- list(time.varying = "trap")
}
if (!is.null(job$subtract)) design$Psi <- list(subtract.stratum = job$subtract)

fit_all <- function(models) {
  processed <- if (multistate) process.data(birds, model = "MSCJS", strata.labels = job$states) else process.data(birds)
  ddl <- make.design.data(processed, design)
  if (!multistate) {
    ddl$Phi$S2 <- factor(pmin(ddl$Phi$Age, 1))
    ddl$Phi$S3 <- factor(pmin(ddl$Phi$Age, 2))
  }
  if (!is.null(job$left_for_good)) {
    ddl$Psi$fix[ddl$Psi$tostratum == job$left_for_good] <- 0
    ddl$p$fix <- ifelse(ddl$p$stratum == job$left_for_good, 0, NA)
  }
  sapply(models, function(formulas) {
    parameters <- lapply(formulas, function(text) list(formula = as.formula(text)))
    crm(processed, ddl, model.parameters = parameters, use.tmb = TRUE, hessian = FALSE)$results$neg2lnl
  })
}

quietly <- function(expression) {
  capture.output(value <- suppressMessages(suppressWarnings(expression)))
  value
}

# The first fit loads the template and is not timed.
invisible(quietly(fit_all(list(lapply(job$models[[1]], function(text) "~1")))))
seconds <- c()
while (length(seconds) < 3 || sum(seconds) < 15) {
  seconds <- c(seconds, system.time(neg2loglik <- quietly(fit_all(job$models)))[["elapsed"]])
}
cat(jsonlite::toJSON(list(seconds = min(seconds), neg2loglik = I(neg2loglik)), auto_unbox = TRUE, digits = NA), "\n")
