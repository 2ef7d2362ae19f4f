"""From the renormalization's tree to a converged state."""
