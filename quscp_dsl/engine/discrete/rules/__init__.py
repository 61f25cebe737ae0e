"""What a schedule must obey whatever the dynamics do, and a first schedule that does."""
