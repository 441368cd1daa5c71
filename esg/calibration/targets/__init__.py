"""What a model is fitted to: market quotes, and the model's values for them."""
