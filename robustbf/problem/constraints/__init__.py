"""What beams must keep to, beside the budget."""
