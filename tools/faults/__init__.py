"""Puts a real daemon through kills, broken links and a long outage, and counts stored against delivered."""
