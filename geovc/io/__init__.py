"""Files in and out. These modules take frames and arrays, and know no model."""
