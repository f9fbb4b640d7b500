"""The default estimator: local fits at many bandwidths, averaged by how well they predict."""
