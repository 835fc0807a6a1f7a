# The separable AR1×AR1 field, for patchy variation.
data: ../sample_data/plots.csv
columns: {trial: site}
traits:
  - yield
  - {name: tkw, model: {spatial: {trend: additive}}}   # smooth row and column trends under the field
  - {name: height, model: {spatial: {nugget: false}}}  # no independent plot error

model:
  fixed: [rep]
  random: []
  spatial:
    type: ar1
    nugget: true
    trend: none                    # none, linear or additive
