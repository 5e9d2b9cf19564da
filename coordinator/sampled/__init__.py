"""The sampled method: a ladder of models, each the control variate of the next."""
