"""Seeded synthetic trials with known genotype effects."""
