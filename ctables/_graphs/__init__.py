"""`randomize_graph` and `graph_test`: fronts for those who hold a graph."""
