from eegdg.training.reproducibility import isolated as isolated
