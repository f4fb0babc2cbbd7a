"""Small tools that several layers share."""
