"""The heteroskedastic probit."""
