# GigaDB motor imagery: left against right hand, 52 subjects, 64 channels.
data: {name: cho2017}
protocol: {name: cross_subject, folds: 5}
