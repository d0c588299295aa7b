"""Penalised regression: terms, meshes, the solver, REML and the variance model. It serves every model."""
