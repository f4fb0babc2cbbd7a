"""The incidence function model and its wider family: sites coupled by connectivity."""
