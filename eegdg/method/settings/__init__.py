"""The sections of a config that say how a stage trains, and what each builds."""
