"""What every subject shares: errors, input checks, laws, problems, tables, seeding, progress and workers."""
