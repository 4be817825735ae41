"""What a programme does: interventions, their schedules, and the scenarios that use them."""
