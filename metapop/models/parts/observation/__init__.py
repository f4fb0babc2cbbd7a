"""What a visit finds in each state, for sites that are independent or coupled."""
