"""From tables to the records of all files, and from those to the plots of one trial and trait."""
