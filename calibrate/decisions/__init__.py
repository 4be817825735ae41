"""What the projections mean for a programme: required coverage, costs, cost-effectiveness and budgets."""
