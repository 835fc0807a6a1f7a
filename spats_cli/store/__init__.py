"""The results folder: its files, its manifest, and changing it safely. Nothing here needs NumPy."""
