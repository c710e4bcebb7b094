"""From a call to its frames: each method's walk, for each outcome and experiment."""
