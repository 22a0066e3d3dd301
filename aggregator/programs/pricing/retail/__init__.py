"""A price for each customer and hour, as in Lu, Hong and Zhang's paper."""
