# Alignment and recombination on BCI Competition IV 2a, one model per subject (Rodrigues et al., 2024).
include: [papers/recombine-bnci2014_001]
protocol: {name: cross_session, pooled: false, test: ["2"], validation: 0.2}
published:
  note: >-
    The paper gives gains over training with neither technique, as a mean of three datasets: +4.05 points
    for this model, and -0.51 over its four models. It trains on the tested person's labels.
