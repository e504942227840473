# Agree with a moving average of the model's own weights (Tarvainen and Valpola, 2017).
losses:
  mean_teacher: {weight: {from: 0, to: 1, until: 0.25}}
