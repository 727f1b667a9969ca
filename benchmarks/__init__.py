"""Speed, memory and coverage, measured on request and never in a test."""
