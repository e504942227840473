# Train on two of PhysioNet, BCI Competition IV 2a and GigaDB, and test on the third.
data:
  name: combined
  classes: [left_hand, right_hand]
  window: [0, 3]
  datasets: {physionet: {}, bnci2014_001: {}, cho2017: {}}
protocol: {name: cross_dataset}
