# The multi-resolution incremental 4D-Var of ECMWF, on the quasi-geostrophic channel.
# After Fisher et al. (2008): inner loops of up to 70, 30 and 30 Lanczos iterations, on grids 8, 5
# and 3 times coarser than the model's and with twice its step. Up to 25 Ritz pairs from each loop
# precondition those that follow. Innovations always come from the full model.
cost function:
  cost type: 4D-Var
  window begin: 2010-01-01T00:00:00Z
  window length: PT12H
  geometry: {name: qg, nx: 240, ny: 120, depths: &depths [4500.0, 5500.0]}
  model: {name: QG, tstep: PT30M}
  background error:
    covariance model: QgError
    standard deviation: 6.0e6
    horizontal length scale: 1.5e6
    vertical length scale: 6000.0
  observations:
    observers:
    - obs operator: {obs type: Stream}
      obs space:
        obs type: Stream
        generate: {obs density: 500, obs period: PT3H, obs error: 4.0e6}
variational:
  minimizer:
    algorithm: SqrtLanczos
    preconditioner: {type: spectral, maxpairs: 25, theta: 1, cap: 10}
  iterations:
  - ninner: 70
    gradient norm reduction: 1.0e-3
    geometry: {nx: 30, ny: 15, depths: *depths}
    linear model: {tstep: PT1H}
  - ninner: 30
    gradient norm reduction: 1.0e-3
    geometry: {nx: 48, ny: 24, depths: *depths}
    linear model: {tstep: PT1H}
  - ninner: 30
    gradient norm reduction: 1.0e-3
    geometry: {nx: 80, ny: 40, depths: *depths}
    linear model: {tstep: PT1H}
twin:
  initial condition: {read_from_file: 0, date: 2009-12-17T00:00:00Z}
  figure: ecmwf-errors.png
output:
  filename: ecmwf-analysis.nc
