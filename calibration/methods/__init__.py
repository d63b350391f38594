"""The methods: each learns filters from trials, and ``table`` lists them."""
