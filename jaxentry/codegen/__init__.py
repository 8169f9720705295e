"""Write a guidance law out as C."""
