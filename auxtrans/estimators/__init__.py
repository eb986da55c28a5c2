"""The estimators: arrays in, frozen values out."""
