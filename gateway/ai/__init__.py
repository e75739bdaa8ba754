"""AI replies: a subscriber that drafts and sends answers with a language model."""
