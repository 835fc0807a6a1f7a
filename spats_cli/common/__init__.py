"""What every stage shares: array types, errors, limits, text helpers, and the records that pass between stages."""
