"""What a fit of several recordings adds: one recording alone, tests between groups, and new channels."""
