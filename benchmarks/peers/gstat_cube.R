# krigeST with a 50-point neighbourhood under a separable exponential model.
# Arguments: READINGS.csv (x, y, date, value), OUT.bin, partial sill, range, nugget, level range,
# left, top, cell size, columns, rows, first date, days.
# Writes the estimates and then the variances as doubles: x fastest, then y from the top, then time.
suppressMessages({library(sp); library(spacetime); library(gstat)})
arguments <- commandArgs(trailingOnly = TRUE)
n <- as.numeric(arguments[3:11])
readings <- read.csv(arguments[1])
names(readings)[ncol(readings)] <- "z"
key <- paste(readings$x, readings$y)
stations <- readings[!duplicated(key), c("x", "y")]
times <- as.POSIXct(sort(unique(readings$date)), tz = "UTC")
index <- cbind(match(key, unique(key)), match(readings$date, sort(unique(readings$date))))
order <- order(index[, 2], index[, 1])
data <- STSDF(SpatialPoints(stations), times, readings[order, "z", drop = FALSE], index[order, ])
cells <- expand.grid(x = n[5] + n[7] * (1:n[8] - 0.5), y = n[6] - n[7] * (1:n[9] - 0.5))
days <- as.POSIXct(arguments[12], tz = "UTC") + 86400 * (1:as.integer(arguments[13]) - 1)
# gstat has no nugget for single readings, so the nearest thing is one in the spatial factor.
sill <- n[1] + n[3]
model <- vgmST(
  "separable",
  space = vgm(n[1] / sill, "Exp", n[2] / 3, n[3] / sill),
  time = vgm(1, "Exp", n[4] / 3),
  sill = sill
)
attr(model, "temporal unit") <- "days"
result <- krigeST(
  z ~ 1, data, STF(SpatialPoints(cells), days), model,
  nmax = 50, stAni = n[2] / n[4] / 86400, computeVar = TRUE, progress = FALSE
)
writeBin(c(result$var1.pred, result$var1.var), arguments[2])
