# Change a weight only where the source domains agree on the direction (Parascandolo et al., 2021).
update: {name: andmask, tau: 1.0}
