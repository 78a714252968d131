# The 2PCF covariance for P(k) = amplitude k exp(-p^2 k), which turns over like a real spectrum.
statistic: 2pcf
bins: {min: 0, max: 120, count: 12}
volume: 2.0e+9
power:
  - {model: exponential, amplitude: 2.0e+6, p: 5, n: 1}
