# The 3PCF covariance for P(k) = amplitude exp(-p^2 k), in bins of unequal width.
statistic: 3pcf
lmax: 4
bins: {edges: [10, 20, 35, 55, 80, 110]}
volume: 2.0e+9
power:
  - {model: exponential, amplitude: 5.0e+4, p: 3}
method: recursion
