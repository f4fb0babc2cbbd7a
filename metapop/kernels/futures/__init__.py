"""What the forecasts of every model share."""
