"""What the studies of events and of borders share: a spline as the controls, and effects beside it."""
