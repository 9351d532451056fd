"""Model engines that train across a cluster."""
