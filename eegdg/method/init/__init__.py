"""The config key `init`: start training from the weights of a saved decoder."""
