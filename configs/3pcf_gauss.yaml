# The 3PCF covariance for a Gaussian toy spectrum. Lengths are in Mpc/h.
statistic: 3pcf       # 2pcf, 3pcf or 4pcf
lmax: 5               # the highest multipole
bins:                 # radial bins; or `edges: [...]`, or `radii: [...]` for thin shells
  min: 20             # inner edge of the first bin
  max: 160            # outer edge of the last bin
  count: 10           # number of bins, of equal width
volume: 2.0e+9        # survey volume in (Mpc/h)^3
power:                # the power spectrum, as a sum of terms
  - model: gaussian   # P(k) = amplitude k^n exp(-(p k)^2)
    amplitude: 3.0e+4 # in (Mpc/h)^(3+n)
    p: 5              # the damping length
    n: 0              # the power of k
method: recursion     # for the integrals over k: auto, recursion, hankel_bowman or quadrature
accuracy: 1.0e-6      # on each element, in units of sqrt(C_ii C_jj)
