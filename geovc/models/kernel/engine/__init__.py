"""What the kernel models stand on: windows, weighted sums and the search for a bandwidth."""
