# gstat's sequential Gaussian simulation. One call shares each cell's weights among all the fields.
suppressPackageStartupMessages({
  library(gstat)
  library(sp)
})

arguments <- commandArgs(trailingOnly = TRUE)
task <- as.list(as.numeric(arguments[3:10]))
names(task) <- c("sill", "scale", "nugget", "west", "north", "size", "cells", "count")

layer <- sf::st_read(arguments[1], quiet = TRUE)
sites <- SpatialPointsDataFrame(unname(sf::st_coordinates(layer)), data.frame(z = layer$z))
span <- task$cells * task$size
first <- c(task$west, task$north - span) + task$size / 2
cells <- SpatialGrid(GridTopology(first, rep(task$size, 2), rep(task$cells, 2)))
model <- vgm(task$sill, "Exp", task$scale, task$nugget)
set.seed(0)
fields <- krige(z ~ 1, sites, cells, model, nmax = 32, nsim = task$count, debug.level = 0)

raster <- merge(stars::st_as_stars(fields))
sf::st_crs(raster) <- sf::st_crs(layer)
stars::write_stars(raster, arguments[2], type = "Float32")
