"""The maths of the spatial filters: pure functions of covariance matrices."""
