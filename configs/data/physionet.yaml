# PhysioNet motor imagery: left against right hand, 103 subjects, 64 channels.
data:
  name: physionet
  classes: [left_hand, right_hand]
protocol: {name: cross_subject, folds: 5}
