"""From a fitted model to the statistics that a breeder reads."""
