# What every peer stands on: the task's trials, with none of eegdg's cleaning, alignment or neighbouring windows.
data: {clean: false, neighbours: null}
preprocess: false
