# Common spatial patterns in nine bands, with feature selection (Ang et al., 2008).
model: {name: fbcsp}
