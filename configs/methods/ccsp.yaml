# Common spatial patterns on covariances blended across subjects (Kang et al., 2009).
model: {name: ccsp}
