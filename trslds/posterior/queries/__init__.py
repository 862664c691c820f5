"""Questions to a fit's stored draws, one file for each."""
