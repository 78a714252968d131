# The 2PCF covariance for P(k) = amplitude exp(-(p k)^2).
statistic: 2pcf
bins: {min: 20, max: 160, count: 10}
volume: 2.0e+9
power:
  - {model: gaussian, amplitude: 3.0e+4, p: 5}
