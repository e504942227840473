# The class with the nearest Riemannian mean covariance (Barachant et al., 2012).
model: {name: mdm}
