# Common spatial patterns and a linear discriminant (Ramoser et al., 2000).
model: {name: csp}
