"""Drives the analysis over trials and traits, in worker processes, and keeps the results folder up to date."""
