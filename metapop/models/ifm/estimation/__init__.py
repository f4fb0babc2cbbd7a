"""The classical point estimators reviewed by Etienne, ter Braak and Vos (2004)."""
