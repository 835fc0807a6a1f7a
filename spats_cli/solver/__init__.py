"""REML for linear mixed models. This stage knows matrices and variances, and nothing of fields or files."""
