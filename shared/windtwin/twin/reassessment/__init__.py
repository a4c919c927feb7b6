"""Every result again, from the kept evidence and under another farm file."""
