# The synthetic sample season: four sites, each with two replicates. docs/spec.md has every key.
data: ../sample_data/plots.csv     # a path, a glob or a list, relative to this file

columns:
  trial: site                      # each site is analysed on its own
  genotype: genotype
  row: row
  col: col

traits:
  - yield
  - tkw
  - {name: height, better: lower}  # rank 1 goes to the shortest

model:
  genotype: both                   # BLUEs from a fixed fit; BLUPs and heritability from a random one
  fixed: [rep]
  random: [row, col]
  checks: {column: entry_type, value: check}
  spatial: {type: psanova}         # the paper's surface
