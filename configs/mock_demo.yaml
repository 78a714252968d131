# A box small enough that mock, compare and fit take about a minute together.
statistic: 4pcf
lmax: 2
parity: all
bins: {min: 20, max: 60, count: 4}
volume: 1.0e+7
number_density: 3.0e-4
power:
  - {model: gaussian, amplitude: 1.0e+4, p: 5}
