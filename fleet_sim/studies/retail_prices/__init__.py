"""Lu, Hong and Zhang's case: a price for each customer and hour."""
