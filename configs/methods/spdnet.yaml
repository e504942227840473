# A network on covariance matrices, with Riemannian batch norm (Huang and Van Gool, 2017).
model: {name: spdnet, batch_norm: true}
