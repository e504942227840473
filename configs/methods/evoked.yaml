# For ERPs: five unlike detectors, weighted on held-out training people, and `erp`. The default of tasks/p300.
preprocess:
  align: false
  damp_artefacts: {}
model: {name: evoked}
