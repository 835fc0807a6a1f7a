"""Brings a results folder up to date, refitting only what changed."""
