# Train on subjects 1-60 and test on 61-99, without the three that the ensemble paper leaves out.
data: {subjects: "1-87,89,91,93-99"}
protocol: {name: cross_subject, test: "61-87,89,91,93-99"}
