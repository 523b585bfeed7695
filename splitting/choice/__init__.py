"""Before the first iteration: giving each term a role, stating the conditions, and picking a method."""
