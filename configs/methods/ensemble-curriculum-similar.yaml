# The ensemble curriculum, with each member drawn to subjects whose alignment references are alike.
include: [methods/ensemble-curriculum]
losses:
  curriculum: {groups: similar}
