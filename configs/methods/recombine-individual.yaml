# Euclidean alignment and recombination, with one model for each subject (Rodrigues et al., 2024).
include: [methods/recombine]
protocol: {name: within_subject, split: [0.7, 0.15, 0.15]}
