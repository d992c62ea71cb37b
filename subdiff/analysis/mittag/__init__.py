"""The methods behind `mittag_leffler`. Each gives values together with bounds on their errors.

All but the Taylor series start from the inverse Laplace transform

    E_{α,β}(z) = 1/(2πi) ∫ e^s s^(α−β)/(s^α − z) ds,

whose path has the cut along the negative axis and every pole on its left. The poles lie on the circle
|s| = |z|^(1/α), whose radius decides how hard a point is.

The methods in double precision take flat arrays of finite z, either all real or all off the real axis. They
let overflow and nan happen, under the caller's `np.errstate`: such a value fails its own bound.
"""
