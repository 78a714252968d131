# The odd 4PCF covariance for P(k) = amplitude exp(-p^2 k), with no two adjacent bins in a row.
statistic: 4pcf
lmax: 4
parity: odd
bins: {min: 20, max: 104, count: 6, min_gap: 2}
volume: 2.0e+9
power:
  - {model: exponential, amplitude: 5.0e+4, p: 3}
