# Minimum class confusion on the unlabelled test trials (Jin et al., 2020).
losses:
  mcc: {weight: 1.0, temperature: 2.5}
