# Logistic regression on covariances in their tangent space (Barachant et al., 2012).
model: {name: tangent_space}
