# Shallow water in JAX (needs the jax extra): 4D-Var improves the winds from heights alone
cost function:
  cost type: 4D-Var
  window begin: 2024-01-01T00:00:00Z
  window length: PT6H
  geometry: {name: shallow_water, cells: 24}
  model: {name: shallow water, tstep: PT30M}
  background error:
    covariance model: gaussian
    standard deviation: {h: 10.0, u: 1.5, v: 1.5}
    length scale: 400e3
  observations:
    observers:
    - obs space:
        name: heights
        generate: {variables: [h], count: 100, period: PT1H, obs error: 2.0}
variational:
  iterations:
  - ninner: 30
  - ninner: 30
twin:
  initial condition: {values: default, date: 2023-12-31T00:00:00Z}
output: {filename: shallow-water-analysis.nc}
