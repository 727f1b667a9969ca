"""The formula compiler: from lme4's syntax to a design."""
