"""The paper's experiment: every method on the chain walk, against irrelevant features and against samples."""
