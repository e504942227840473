# Five networks that go on learning from each test trial after it is scored, and vote by weight (Li et al., 2024).
include: [methods/running-alignment]
bagging: {models: 5}
adapt:
  t_time: {}
