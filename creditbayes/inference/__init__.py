"""Fitting, saving and loading; the classical estimators."""
