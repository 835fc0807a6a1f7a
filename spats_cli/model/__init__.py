"""The builder: turns a trial's plots and a model spec into terms for the solver."""
