"""Tells people who are away from the console of alarms: notifier → wording → targets, through Apprise."""
