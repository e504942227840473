# Ridge regression on covariances in four bands and fifteen time windows, after aligning each band.
preprocess:
  align: {name: band_alignment, per: session, optional: true}
model: {name: multiscale}
