# Synthetic plots, a spec and its results as format 1 wrote them. Never regenerate these: add a folder for a new format.
data: plots.csv
columns: {trial: site, genotype: gen}
traits: [{name: y, better: lower}]
model:
  fixed: [rep]
  random: [row]
  checks: [G00]
  spatial: {type: additive, segments: 4}
trials:
  North: {model: {spatial: none}}
output: {figures: none}
