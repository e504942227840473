# Alignment and recombination on BCI Competition IV 2a, tuned on each test subject (Rodrigues et al., 2024).
include: [papers/recombine-bnci2014_001, methods/recombine-finetuned]
protocol: {calibration: ["1"]}
preprocess:
  align: {reference: all}
stages:
  finetune:
    selection: {patience: 30}
    trainer: {max_epochs: 100}
published:
  note: >-
    The paper gives gains over training with neither technique, as a mean of three datasets: +5.00 points
    for this model, and +8.41 over its four models. It tunes on the tested person's labels.
