# Generated rhythms on three channels, tested on new subjects.
data: {name: template_rhythms}
protocol: {name: cross_subject, folds: 3}
