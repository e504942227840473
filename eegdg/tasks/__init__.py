"""The tasks that come with eegdg. They use its public API alone, and it finds them by their entry points."""
