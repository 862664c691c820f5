"""Whether the chains agree, and what to tell the user."""
