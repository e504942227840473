# Alignment and recombination on GigaDB, one model per subject (Rodrigues et al., 2024).
include: [papers/recombine-cho2017]
protocol: {name: within_subject, split: [0.7, 0.15, 0.15]}
published:
  note: >-
    The paper gives gains over training with neither technique, as a mean of three datasets: +4.05 points
    for this model, and -0.51 over its four models. It trains on the tested person's labels.
