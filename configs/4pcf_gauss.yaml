# The 4PCF covariance of both parities for P(k) = amplitude exp(-(p k)^2).
statistic: 4pcf
lmax: 2
parity: all
bins: {min: 20, max: 90, count: 5}
volume: 2.0e+9
power:
  - {model: gaussian, amplitude: 3.0e+4, p: 5}
