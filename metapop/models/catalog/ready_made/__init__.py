"""What `mp.Metapopulation` fills in by itself."""
