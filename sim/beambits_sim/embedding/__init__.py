"""The front end as a block in someone else's simulator."""
