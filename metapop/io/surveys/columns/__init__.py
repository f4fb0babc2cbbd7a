"""What a survey's columns say: years, visits, species and states."""
