"""The markets: their products, dated rules, gates, orders and positions."""
