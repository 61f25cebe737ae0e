"""Give each declared name its value, in an order that their uses allow."""
