# Alignment and recombination on GigaDB, tuned on each test subject (Rodrigues et al., 2024).
include: [papers/recombine-cho2017, methods/recombine-finetuned]
protocol: {calibration: 0.5}
preprocess:
  align: {reference: calibration}
stages:
  finetune:
    selection: {patience: 30}
    trainer: {max_epochs: 100}
published:
  note: >-
    The paper gives gains over training with neither technique, as a mean of three datasets: +5.00 points
    for this model, and +8.41 over its four models. It tunes on the tested person's labels.
