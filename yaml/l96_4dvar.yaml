# Cycled 4D-Var on Lorenz 96, observed at every fourth step.
# DAPPER's setting: 40 variables, F = 8, and a step of 0.05
# (PT6H), with every variable observed every 0.2 with unit error.
# Published mean of rmse.analysis_end: 0.46.
cost function:
  cost type: 4D-Var
  window begin: 2000-01-01T00:00:00Z
  window length: P1D
  geometry: {name: l95, resol: 40}
  model: &model {name: L95, f: 8.0, tstep: PT6H}
  background error:
    covariance model: climatology
    model: *model
    initial condition: {read_from_file: 0, date: 1900-01-01T00:00:00Z}
    spin up: P100D
    length: P5000D
    scale: 0.02
  observations:
    observers:
    - obs space:
        generate: {obs density: 40, obs frequency: P1D, obs error: 1.0}
variational:
  minimizer: {algorithm: DRPCG}
  iterations:
  - {ninner: 40, gradient norm reduction: 1e-3}
  - {ninner: 40, gradient norm reduction: 1e-3}
twin:
  initial condition: {read_from_file: 0, date: 1999-01-01T00:00:00Z}
  seed: 1
cycling:
  cycles: 100
  directory: l96_4dvar
