# Alignment and recombination on TU Berlin's data, one model per subject (Rodrigues et al., 2024).
include: [papers/recombine-shin2017a]
protocol: {name: cross_session, pooled: false, test: ["3"], validation: ["2"]}
batch: {size: 20}
published:
  note: >-
    The paper gives gains over training with neither technique, as a mean of three datasets: +4.05 points
    for this model, and -0.51 over its four models. It trains on the tested person's labels.
