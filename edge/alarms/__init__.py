"""What operators see of the alarms and do to them: present states, acknowledging and shelving."""
