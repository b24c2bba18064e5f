"""The parts that the nodes are assembled from: their inputs, outputs and threads."""
