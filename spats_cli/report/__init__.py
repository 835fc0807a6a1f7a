"""Finished results as figures, a web page and terminal tables. There are no statistics here."""
