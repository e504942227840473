# What scripts/reproduce runs. Each paper lists its configs under papers/, with the subjects that it used.
# A row has its flags, and the published accuracy in percent for each of those configs, in their order.
# Null means that the paper has no such figure, and the row is left out there.

ensemble-curriculum:
  configs:
    ensemble-curriculum-physionet: 103
    ensemble-curriculum-lee2019_mi: 54
    ensemble-curriculum-physionet-loso: 103
    ensemble-curriculum-lee2019_mi-loso: 54
  rows:
    Single EEGNet: ["--losses=false --model.members=1", 82.09, 78.31, null, null]
    Separate models: ["--losses=false --model.members=1 --bagging.models=8", 84.56, 78.98, null, null]
    Bagging: ["--losses=false --model.members=1 --config=methods/bagging", 84.81, 79.07, null, null]
    TIDNet: ["--losses=false --model.name=braindecode --model.architecture=TIDNet", 82.19, null, null, null]
    Plain ensemble: ["--losses=false", 85.34, 79.08, null, null]
    Curriculum alone: ["--losses.ensemble_distillation=false", 85.68, 79.58, null, null]
    Ensemble curriculum: ["", 86.36, 79.73, 85.82, 85.07]

covmix:
  configs: {covmix-bnci2014_001: 9}
  rows:
    No alignment: ["--transforms=false --preprocess.align=false", 53.45]
    Alignment: ["--transforms=false", 57.93]
    MixUp: ["--transforms.covmix=false --transforms.mixup.alpha=2 --transforms.mixup.partners=any", 58.63]
    MixStyle: ["--transforms.covmix=false --config=methods/mixstyle", 60.76]
    CovMix: ["", 60.93]
    CovMix at 0.7, which the paper chose on test data: ["--transforms.covmix.alpha_max=0.7", 62.87]

recombine:
  gain_over: Neither
  note: Published figures are gains in points over the first row, for ShallowConvNet, as a mean of three datasets.
  configs:
    recombine-bnci2014_001: 9
    recombine-cho2017: 52
    recombine-shin2017a: 29
    recombine-bnci2014_001-finetuned: 9
    recombine-cho2017-finetuned: 52
    recombine-shin2017a-finetuned: 29
    recombine-bnci2014_001-individual: 9
    recombine-cho2017-individual: 52
    recombine-shin2017a-individual: 29
  rows:
    Neither: ["--transforms=false --preprocess.align=false", 0, 0, 0, 0, 0, 0, 0, 0, 0]
    Alignment: ["--transforms=false", 4.20, 4.20, 4.20, 3.10, 3.10, 3.10, 2.43, 2.43, 2.43]
    Recombination: ["--preprocess.align=false", 0.28, 0.28, 0.28, -1.04, -1.04, -1.04, 2.10, 2.10, 2.10]
    Both: ["", 5.07, 5.07, 5.07, 5.00, 5.00, 5.00, 4.05, 4.05, 4.05]

knife:
  configs: {knife-bnci2014_001: 9, knife-bnci2014_004: 9, knife-lee2019_mi: 54}
  plain: --stages=false --transforms=false --losses=false
  rows:
    ERM: ["{plain}", 68.02, 81.52, 80.51]
    DANN: ["{plain} --losses.dann", 61.80, 78.31, 79.00]
    RSC: ["{plain} --losses.rsc", 69.29, 79.77, 82.76]
    Mixup: ["{plain} --transforms.mixup", 67.21, 82.06, 82.38]
    MMD: ["{plain} --losses.mmd", 52.93, 79.71, 79.19]
    CORAL: ["{plain} --losses.coral", 57.60, 80.32, 80.48]
    VREx: ["{plain} --losses.vrex", 68.40, 81.26, 81.04]
    GroupDRO: ["{plain} --losses.groupdro", 52.39, 80.58, 79.43]
    MLDG: ["{plain} --update=mldg", 44.45, 79.92, 80.19]
    ANDMask: ["{plain} --update=andmask", null, null, 80.12]
    Neither extra loss:
      ["--losses.coral=false --losses.swapped_coral=false --losses.teacher_mse=false --stages=false", 68.02, 80.48, 80.16]
    Distillation alone: ["--losses.coral=false --losses.swapped_coral=false", 69.71, 80.80, 82.82]
    Alignment alone: ["--losses.teacher_mse=false --stages=false", 69.06, 81.28, 82.19]
    KnIFE: ["", 71.37, 82.53, 83.00]

macnet:
  note: The thesis does not say whether its baselines were aligned. Here they are; add --preprocess.align=false.
  configs: {macnet-bnci2014_001: 9, macnet-lee2019_mi: 54}
  plain: --transforms=false --losses=false
  rows:
    FBCSP: ["{plain} --model.name=fbcsp", 67.75, 60.36]
    SPDNet: ["{plain} --model.name=spdnet", 55.67, 67.77]
    EEGNet: ["{plain} --model.name=eegnet --model.variant=stock", 60.31, 63.63]
    DeepConvNet: ["{plain} --model.name=deep", 65.17, 60.77]
    ShallowConvNet: ["{plain}", 68.20, 71.79]
    FBCNet: ["{plain} --model.name=braindecode --model.architecture=FBCNet", 76.20, 67.19]
    Tensor-CSPNet: ["{plain} --model.name=tensor_cspnet", 72.96, 69.65]
    ConvNet with DANN: ["{plain} --losses.dann.against=target", 69.09, 73.24]
    EEGNet with DANN: ["{plain} --losses.dann.against=target --model.name=eegnet --model.variant=stock", 77.81, 76.85]
    Signal mixture alone: ["--losses.domain_mixup.embedding=false --losses.contrastive=false", 81.48, 76.99]
    No contrast: ["--losses.contrastive=false", 82.94, 77.12]
    No feature blends: ["--losses.domain_mixup.embedding=false", 82.98, 79.18]
    MACNet: ["", 83.79, 80.00]

prnet:
  note: DEAP's figures are the mean of arousal and valence.
  configs: {prnet-deap: 32, prnet-seed: 15}
  rows:
    MLP: ["--losses.pairwise_rank=false", 59.09, 74.80]
    PRNet: ["", 59.51, 76.98]
