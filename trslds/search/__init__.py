"""Where a chain begins: several trees, built in different ways, raced against each other."""
