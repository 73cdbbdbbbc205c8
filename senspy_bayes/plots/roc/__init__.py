"""ROCs of choices and of confidence."""
