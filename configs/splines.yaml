# The other spline surfaces. A trait's model replaces single keys of the main one.
data: ../sample_data/plots.csv
columns: {trial: site}
traits:
  - yield
  - {name: tkw, model: {spatial: {type: sap_anova}}}   # the main effects get variances of their own
  - {name: height, model: {spatial: {degree: 1, penalty_order: 1, nest: 1}}}  # like the linear variance model

model:
  fixed: [rep]
  spatial:
    type: sap                      # one variance along the rows, and one along the columns
    segments: {row: 12, col: 20}

trials:                            # a trial's model wins over a trait's
  Hillside: {model: {spatial: {type: additive}}}       # smooth row and column trends only
  Lakeview: {model: {spatial: {type: none}}}           # the row-column model
