"""Predictive loss, portfolios, scenarios and capital."""
