"""From a site's record to its climate, its load cases and a life's damage."""
