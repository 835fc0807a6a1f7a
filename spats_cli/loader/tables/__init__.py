"""From the lines of a file to a table of plots: finds the header, and leaves out the lines that are no plots."""
