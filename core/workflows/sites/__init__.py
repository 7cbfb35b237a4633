"""Sites: from a stack to a ranked layer of what changed, its review, and its report."""
