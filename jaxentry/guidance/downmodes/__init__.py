"""Smith and Rea's backup laws."""
