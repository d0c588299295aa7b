"""What each column of the data holds. It is settled in fitting, and new rows are held to it."""
