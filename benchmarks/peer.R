# Times one piece of work in an installed SpatialExtremes.
# Arguments: a folder with data.csv and coord.csv, the kind of work, and its settings.
suppressMessages(library(SpatialExtremes))
arguments <- commandArgs(trailingOnly = TRUE)
in_folder <- function(name) file.path(arguments[1], name)
read <- function(name) as.matrix(read.csv(in_folder(name), header = FALSE, na.strings = "nan"))
model <- arguments[3]
numbers <- as.numeric(arguments[-(1:3)])
set.seed(1)

if (arguments[2] == "margins") {
  data <- read("data.csv")
  work <- function() t(apply(data, 2, function(x) gevmle(x[!is.na(x)])))
} else if (arguments[2] == "fit") {
  data <- read("data.csv")
  coord <- read("coord.csv")
  fixed <- if (model %in% c("whitmat", "tpowexp")) list(nugget = 0)
  work <- function() do.call(fitmaxstab, c(list(data, coord, model), fixed))$logLik
} else {
  coord <- read("coord.csv")
  settings <- list(range = numbers[2], smooth = numbers[3], control = list(method = "exact"))
  fixed <- if (model == "whitmat") list(nugget = 0)
  work <- function() do.call(rmaxstab, c(list(numbers[1], coord, model), settings, fixed))
}

times <- c()
while (sum(times) < 1 || (length(times) < 5 && sum(times) < 30)) {
  times <- c(times, system.time(result <- suppressWarnings(work()))[["elapsed"]])
}
write(median(times), in_folder("seconds.txt"))
write.table(result, in_folder("result.csv"), sep = ",", row.names = FALSE, col.names = FALSE)
