# 4D-Var on a two-layer quasi-geostrophic channel, scored against a known truth.
# The truth spins up from a zonal flow for 20 days. The background is the truth plus a draw from B,
# and the observations are the truth plus noise.
cost function:
  cost type: 4D-Var
  window begin: 2010-01-01T00:00:00Z
  window length: PT24H
  geometry: {name: qg, nx: 80, ny: 40, depths: [4500.0, 5500.0]}
  model: {name: QG, tstep: PT1H}
  background error:
    covariance model: QgError
    standard deviation: 8.0e6
    horizontal length scale: 1.2e6
    vertical length scale: 6000.0
  observations:
    observers:
    - obs operator: {obs type: Stream}
      obs space:
        obs type: Stream
        generate: {obs density: 100, obs period: PT3H, obs error: 4.0e6}
    - obs operator: {obs type: Wind}
      obs space:
        obs type: Wind
        generate: {obs density: 200, obs period: PT6H, obs error: 4.0}
    - obs operator: {obs type: WSpeed}
      obs space:
        obs type: WSpeed
        generate: {obs density: 100, obs period: PT6H, obs error: 6.0}
variational:
  minimizer: {algorithm: DRPCG}
  iterations:
  - {ninner: 30, gradient norm reduction: 1.0e-3}
  - {ninner: 30, gradient norm reduction: 1.0e-3}
  - {ninner: 30, gradient norm reduction: 1.0e-3}
twin:
  initial condition: {read_from_file: 0, date: 2009-12-12T00:00:00Z}
  figure: twin-errors.png
output:
  filename: twin-analysis.nc
  frequency: PT6H
