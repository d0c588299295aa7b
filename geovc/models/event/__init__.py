"""The effect of an opening or a closing, from sales before and after it."""
