# Score the uniform average of the weights from early in training on (Arpit et al., 2022).
selection: {name: average, start: 0.1}
