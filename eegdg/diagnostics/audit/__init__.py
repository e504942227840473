"""`eegdg audit`: control models that say what a finished run's score is made of."""
