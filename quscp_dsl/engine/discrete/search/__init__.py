"""The loop of sampler calls: planning each, trying its samples, and learning from them."""
