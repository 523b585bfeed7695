"""Learning a policy: by acting in an environment, or from logged decisions alone."""
