# Descend the loss at the worst point near the weights (Foret et al., 2021).
update: {name: sam, rho: 0.05}
