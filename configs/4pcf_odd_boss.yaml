# The odd 4PCF covariance of a survey like BOSS CMASS: 1,288 rows.
statistic: 4pcf
lmax: 4
parity: odd
bins: {min: 20, max: 160, count: 10, min_gap: 2}
volume: 2.0e+9
number_density: 2.0e-4   # exact shot noise, in (h/Mpc)^3
power:
  # The linear spectrum at z = 0.57. The amplitude stands for bias and redshift-space distortions.
  - {model: table, file: linear_pk_z057.txt, amplitude: 5.15, p: 1}
