statistic: 3pcf
lmax: 3
bins: {min: 20, max: 90, count: 5}
volume: 2.0e+9
number_density: 3.0e-4
power:
  - {model: table, file: ../../../configs/linear_pk_z057.txt, amplitude: 5.15, p: 1}
