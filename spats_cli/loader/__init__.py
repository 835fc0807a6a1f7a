"""From the files that breeders have to the plots of each trial and trait."""
