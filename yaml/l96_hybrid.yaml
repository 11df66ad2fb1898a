# Cycled hybrid 4D-Var on Lorenz 96, fed by an ensemble of perturbed analyses.
# DAPPER's setting: 40 variables, F = 8, and a step of 0.05
# (PT6H), with every variable observed every 0.2 with unit error.
# Compare the mean of rmse.analysis_end with that of l96_4dvar.
cost function:
  cost type: 4D-Var
  window begin: 2000-01-01T00:00:00Z
  window length: P1D
  geometry: {name: l95, resol: 40}
  model: &model {name: L95, f: 8.0, tstep: PT6H}
  background error:
    covariance model: hybrid
    components:
    - covariance:
        covariance model: climatology
        model: *model
        initial condition: {read_from_file: 0, date: 1900-01-01T00:00:00Z}
        spin up: P100D
        length: P5000D
      weight: {value: 0.0005}
    - covariance:
        covariance model: ensemble
        localization: {localization method: L95, length scale: 6}
      weight: {value: 1}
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
  directory: l96_hybrid
  ensemble: {members: 25, inflation: 1.05, outer loops: 1}
