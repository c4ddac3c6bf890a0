# gstat's side of the speed benchmark. It works on sp objects inside, so it is given those.
suppressPackageStartupMessages({
  library(gstat)
  library(sp)
})

arguments <- commandArgs(trailingOnly = TRUE)
family <- c(exponential = "Exp", matern = "Mat", gaussian = "Gau", spherical = "Sph")[[arguments[4]]]
task <- as.list(as.numeric(arguments[5:12]))
names(task) <- c("sill", "scale", "nugget", "west", "north", "size", "cells", "neighbours")

layer <- sf::st_read(arguments[1], quiet = TRUE)
sites <- SpatialPointsDataFrame(unname(sf::st_coordinates(layer)), data.frame(z = layer$z))
model <- vgm(task$sill, family, task$scale, task$nugget, kappa = 1.5)
nmax <- if (task$neighbours > 0) task$neighbours else Inf

# Blocks of rows keep R's copies of a large grid within memory.
centres <- (seq_len(task$cells) - 0.5) * task$size
estimate <- variance <- matrix(0, task$cells, task$cells)
for (rows in split(seq_along(centres), (seq_along(centres) * task$cells) %/% 4e6)) {
  cells <- SpatialPoints(cbind(
    rep(task$west + centres, length(rows)), rep(task$north - centres[rows], each = task$cells)
  ))
  result <- krige(z ~ 1, sites, cells, model, nmax = nmax, debug.level = 0)
  estimate[, rows] <- result$var1.pred
  variance[, rows] <- result$var1.var
}

write_raster <- function(values, path) {
  span <- task$cells * task$size
  box <- sf::st_bbox(
    c(xmin = task$west, ymin = task$north - span, xmax = task$west + span, ymax = task$north),
    crs = sf::st_crs(layer)
  )
  raster <- stars::st_as_stars(box, nx = task$cells, ny = task$cells, values = values)
  stars::write_stars(raster, path, type = "Float32")
}
write_raster(estimate, arguments[2])
write_raster(variance, arguments[3])
