"""What forecasts say, and how well they do."""
