"""Least squares and integer estimation, with no GNSS in them.

`parameters`       groups of unknowns, each with its partials and its prior
`normals`          normal equations with many small blocks of offsets eliminated
`frontal`          their factor, for unknowns that are local in time
`adjustment`       the solution, its residuals and its covariance
`smoother`         a square-root information filter and smoother
`conditioning`     a Gaussian vector whose elements become known one by one
`integer_search`   integer least squares
"""
