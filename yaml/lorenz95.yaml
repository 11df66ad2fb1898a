# 4D-Var on Lorenz 95 over one day, with every second point observed: the smallest twin.
cost function:
  cost type: 4D-Var
  window begin: 2010-02-01T00:00:00Z
  window length: P1D
  geometry: {resol: 40}
  model: {name: L95, tstep: PT1H30M}
  background error:
    covariance model: L95Error
    length scale: 1.0
    standard deviation: 0.6
  observations:
    observers:
    - obs space:
        generate: {obs density: 20, obs frequency: PT3H, obs error: 0.4}
twin:
  initial condition: {date: 2010-01-01T00:00:00Z, read_from_file: 0}
  figure: lorenz95-errors.png
output: {filename: lorenz95-analysis.nc}
