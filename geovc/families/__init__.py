"""What turns a weighted least-squares engine into a fit with other errors. It knows no engine."""
