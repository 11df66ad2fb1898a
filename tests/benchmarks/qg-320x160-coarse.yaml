# The analysis of qg-320x160, to OOPS's final Jo or lower, by coarse inner loops in single precision.
# Run it in a copy of that case's folder.
cost function:
  cost type: 4D-Var
  window begin: 2010-01-01T00:00:00Z
  window length: PT24H
  geometry: {name: qg, nx: 320, ny: 160, depths: &depths [4500.0, 5500.0]}
  model: {name: QG, tstep: PT30M}
  background: {filename: "Data/background.fc.2009-12-31T00:00:00Z.P1D.nc"}
  background error:
    covariance model: QgError
    horizontal length scale: 2.2e6
    vertical length scale: 15000.0
    standard deviation: 1.8e7
    maximum condition number: 1.0e6
  observations:
    observers:
    - obs operator: {obs type: Stream}
      obs space: {obs type: Stream, obsdatain: {obsfile: Data/obs.nc}}
    - obs operator: {obs type: Wind}
      obs space: {obs type: Wind, obsdatain: {obsfile: Data/obs.nc}}
    - obs operator: {obs type: WSpeed}
      obs space: {obs type: WSpeed, obsdatain: {obsfile: Data/obs.nc}}
variational:
  minimizer: {algorithm: DRPCG}
  precision: single
  iterations:
  - {ninner: 20, geometry: {nx: 80, ny: 40, depths: *depths}, linear model: {tstep: PT1H}}
  - {ninner: 20, geometry: {nx: 80, ny: 40, depths: *depths}, linear model: {tstep: PT1H}}
  - {ninner: 20, geometry: {nx: 128, ny: 64, depths: *depths}, linear model: {tstep: PT1H}}
output: {datadir: Data, exp: analysis, first: PT0S, frequency: P1D, type: an}
