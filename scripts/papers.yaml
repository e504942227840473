# What scripts/reproduce runs. Each paper has:
#   configs: its configs under papers/, with the number of subjects that it used.
#   rows: a row's flags, and then the published accuracy in percent for each config, in their order.
#     Where a figure is null or missing, the paper has none, and the row is left out there.
#   flags: names for flags that several rows share.
#   marks: the rows whose figure the paper only quotes, or whose model is not the paper's.
#   variants: more flags, and the figures of the rows that are run again with them.
#   curves: the same, for rows that run only with --curves or --only.
#   scores: further published scores of a row: a metric, or a target and a metric.

ensemble-curriculum:
  configs:
    ensemble-curriculum-physionet: 103
    ensemble-curriculum-lee2019_mi: 54
    ensemble-curriculum-physionet-loso: 103
    ensemble-curriculum-lee2019_mi-loso: 54
  flags:
    braindecode: --losses=false --model.name=braindecode --model.architecture
    min2net: --config=methods/min2net --losses.curriculum=false --losses.ensemble_distillation=false
    sixteen: --data.channels='[F7, F3, T7, C3, P7, P3, O1, Cz, Pz, F8, F4, T8, C4, P8, P4, O2]'
  rows:
    Single EEGNet: ["--losses=false --model.members=1", 82.09, 78.31, null, null]
    Separate models: ["--losses=false --model.members=1 --bagging.models=8", 84.56, 78.98, null, null]
    Bagging: ["--losses=false --model.members=1 --config=methods/bagging", 84.81, 79.07, null, null]
    TIDNet: ["--losses=false --model.name=braindecode --model.architecture=TIDNet", 82.19, null, null, null]
    EEGSym: ["{braindecode}=EEGSym {sixteen}", 83.91]
    ATL: ["--losses=false --model.name=deep", null, 77.52]
    MIN2Net: ["{min2net}", null, 69.44]
    EEGSym, quoted: ["{braindecode}=EEGSym {sixteen}", null, null, 88.56, 84.72]
    ATL, quoted: ["--losses=false --model.name=deep", null, null, null, 84.19]
    TSMNet, quoted: ["--config=methods/tsmnet --losses=false", null, null, null, 74.60]
    MIN2Net, quoted: ["{min2net}", null, null, null, 72.03]
    Plain ensemble: ["--losses=false", 85.34, 79.08, null, null]
    Curriculum alone: ["--losses.ensemble_distillation=false", 85.68, 79.58, null, null]
    Ensemble curriculum: ["", 86.36, 79.73, 85.82, 85.07]
  marks:
    TIDNet: The model differs. It is braindecode's, with 460.6K parameters where the paper's has 694.2K.
    EEGSym: >-
      The model differs. It is braindecode's, far smaller than the paper's 147.8K parameters, and the paper
      does not name its 16 channels.
    ATL: The model differs. It is the stock DeepConvNet, with 256.6K parameters where the paper's has 278.8K.
    EEGSym, quoted: The figure is quoted, and is of a larger network that was pretrained on other data.
    ATL, quoted: The figure is quoted, and the model differs. It is the stock DeepConvNet, not adapted.
    TSMNet, quoted: The figure is quoted, and its protocol may differ.
    MIN2Net, quoted: The figure is quoted, and its protocol may differ.
  # The sizes of the rows above are left out.
  curves:
    with 2 members:
      - --model.members=2
      - {Plain ensemble: [83.34, 79.15], Curriculum alone: [84.38, 79.02], Ensemble curriculum: [83.76, 79.25]}
    with 3 members:
      - --model.members=3
      - {Plain ensemble: [84.70, null], Curriculum alone: [84.72, null], Ensemble curriculum: [84.78, null]}
    with 4 members:
      - --model.members=4
      - {Plain ensemble: [84.97, 78.96], Curriculum alone: [85.10, 79.13], Ensemble curriculum: [85.02, 79.53]}
    with 5 members:
      - --model.members=5
      - {Plain ensemble: [84.93, 79.24], Curriculum alone: [85.40, 79.15], Ensemble curriculum: [85.48, 79.46]}
    with 6 members:
      - --model.members=6
      - {Plain ensemble: [85.53, 78.94], Curriculum alone: [85.62, 79.01], Ensemble curriculum: [86.04, 79.10]}
    with 7 members:
      - --model.members=7
      - {Plain ensemble: [null, 79.20], Curriculum alone: [null, 79.31], Ensemble curriculum: [null, 79.66]}
    with 2 models:
      - --bagging.models=2
      - {Separate models: [82.99, 78.95], Bagging: [83.05, 78.99]}
    with 3 models:
      - --bagging.models=3
      - {Separate models: [84.01, 78.91], Bagging: [84.22, 79.00]}
    with 4 models:
      - --bagging.models=4
      - {Separate models: [84.10, 78.86], Bagging: [84.17, 79.18]}
    with 5 models:
      - --bagging.models=5
      - {Separate models: [84.21, 78.93], Bagging: [84.49, 79.26]}
    with 6 models:
      - --bagging.models=6
      - {Separate models: [84.04, 78.91], Bagging: [84.68, 79.20]}
    with 7 models:
      - --bagging.models=7
      - {Separate models: [84.26, 78.95], Bagging: [84.73, 79.28]}
    with 9 models:
      - --bagging.models=9
      - {Separate models: [84.47, 78.97], Bagging: [84.74, 79.11]}

covmix:
  configs: {covmix-bnci2014_001: 9}
  rows:
    No alignment: ["--transforms=false --preprocess.align=false", 53.45]
    Alignment: ["--transforms=false", 57.93]
    MixUp: ["--transforms.covmix=false --transforms.mixup.alpha=2 --transforms.mixup.partners=any", 58.63]
    MixStyle: ["--transforms.covmix=false --config=methods/mixstyle --transforms.mixstyle.tap=depthwise", 60.76]
    CovMix: ["", 60.93]
    CovMix at 0.7, which the paper chose on test data: ["--transforms.covmix.alpha_max=0.7", 62.87]

recombine:
  gain_over: Neither
  note: >-
    Published figures are gains in points over the same model with neither technique, as a mean of three
    datasets. The model is ShallowConvNet unless another is named.
  configs_per_figure: 3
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
    Neither: ["--transforms=false --preprocess.align=false", 0, 0, 0]
    Alignment: ["--transforms=false", 4.20, 3.10, 2.43]
    Recombination: ["--preprocess.align=false", 0.28, -1.04, 2.10]
    Both: ["", 5.07, 5.00, 4.05]
  variants:
    on EEGConformer:
      - --model.name=braindecode --model.architecture=EEGConformer
      - Neither: [0, 0, 0]
        Alignment: [5.99, 10.53, 3.37]
        Recombination: [2.07, 8.58, 0.97]
        Both: [8.08, 13.60, 2.53]
    on DeepConvNet:
      - --model.name=deep
      - Neither: [0, 0, 0]
        Alignment: [7.90, 7.94, -3.54]
        Recombination: [2.40, 4.55, -3.89]
        Both: [7.53, 7.58, -8.34]
    on EEGNet:
      - --model.name=eegnet --model.variant=stock
      - Neither: [0, 0, 0]
        Alignment: [5.53, 5.20, -1.06]
        Recombination: [1.23, 1.79, 1.24]
        Both: [7.53, 7.47, -0.28]

knife:
  configs: {knife-bnci2014_001: 9, knife-bnci2014_004: 9, knife-lee2019_mi: 54}
  flags:
    plain: --stages=false --transforms=false --losses=false
    rsc: --losses.rsc.features=0.3333333333333333 --losses.rsc.trials=0.3333333333333333
  rows:
    ERM: ["{plain}", 68.02, 81.52, 80.51]
    DANN: ["{plain} --losses.dann", 61.80, 78.31, 79.00]
    RSC: ["{plain} {rsc}", 69.29, 79.77, 82.76]
    Mixup: ["{plain} --transforms.mixup", 67.21, 82.06, 82.38]
    MMD: ["{plain} --losses.mmd.weight=1", 52.93, 79.71, 79.19]
    CORAL: ["{plain} --losses.coral", 57.60, 80.32, 80.48]
    VREx: ["{plain} --losses.vrex", 68.40, 81.26, 81.04]
    GroupDRO: ["{plain} --losses.groupdro.eta=1", 52.39, 80.58, 79.43]
    MLDG: ["{plain} --update=mldg", 44.45, 79.92, 80.19]
    ANDMask: ["{plain} --update=andmask", null, null, 80.12]
    SMA: ["{plain} --selection.name=average --selection.start=0.1", null, 74.15]
    EEGConformer: ["{plain} --model.name=braindecode --model.architecture=EEGConformer", null, null, 67.90]
    MIN2Net:
      ["{plain} --model.name=min2net --losses.reconstruction.weight=0.5 --losses.triplet.weight=0.5", null, null, 61.50]
    Neither extra loss:
      ["--losses.coral=false --losses.swapped_coral=false --losses.teacher_mse=false --stages=false", 68.02, 80.48, 80.16]
    Distillation alone: ["--losses.coral=false --losses.swapped_coral=false", 69.71, 80.80, 82.82]
    Alignment alone: ["--losses.teacher_mse=false --stages=false", 69.06, 81.28, 82.19]
    KnIFE: ["", 71.37, 82.53, 83.00]
  marks:
    SMA: The figure is probably quoted, from another protocol.
    EEGConformer: The figure is probably quoted, from another protocol.
    MIN2Net: The figure is probably quoted, from another protocol.
  variants:
    on DeepConvNet:
      - --model.name=deep --model.max_norm=2
      - ERM: [null, null, 80.46]
        DANN: [null, null, 79.47]
        RSC: [null, null, 79.07]
        Mixup: [null, null, 80.79]
        MMD: [null, null, 81.38]
        CORAL: [null, null, 80.90]
        VREx: [null, null, 80.56]
        GroupDRO: [null, null, 78.69]
        MLDG: [null, null, 80.96]
        ANDMask: [null, null, 77.07]
        KnIFE: [null, null, 81.58]
    on ShallowConvNet:
      - --model.name=shallow
      - ERM: [null, null, 78.87]
        DANN: [null, null, 77.19]
        RSC: [null, null, 80.59]
        Mixup: [null, null, 79.25]
        MMD: [null, null, 78.13]
        CORAL: [null, null, 78.97]
        VREx: [null, null, 79.03]
        GroupDRO: [null, null, 79.66]
        MLDG: [null, null, 76.60]
        ANDMask: [null, null, 78.88]
        KnIFE: [null, null, 79.94]

macnet:
  note: The thesis does not say whether its baselines were aligned. Here they are; add --preprocess.align=false.
  configs: {macnet-bnci2014_001: 9, macnet-lee2019_mi: 54}
  flags:
    plain: --transforms=false --losses=false
    stock_shallow: --model.filters=40 --model.dropout=0.5 --model.embedding=null
  rows:
    FBCSP: ["{plain} --model.name=fbcsp", 67.75, 60.36]
    CCSP: ["{plain} --model.name=ccsp --protocol.pooled=true", 66.51, 62.21]
    SPDNet: ["{plain} --model.name=spdnet", 55.67, 67.77]
    EEGNet: ["{plain} --model.name=eegnet --model.variant=stock", 60.31, 63.63]
    DeepConvNet: ["{plain} --model.name=deep", 65.17, 60.77]
    ShallowConvNet: ["{plain} {stock_shallow}", 68.20, 71.79]
    FBCNet: ["{plain} --model.name=braindecode --model.architecture=FBCNet", 76.20, 67.19]
    Tensor-CSPNet: ["{plain} --model.name=tensor_cspnet", 72.96, 69.65]
    DJDAN: ["{plain} {stock_shallow} --losses.joint_adversarial", 81.52]
    ConvNet with DANN: ["{plain} --losses.dann.against=target --model.name=deep", 69.09, 73.24]
    EEGNet with DANN: ["{plain} --losses.dann.against=target --model.name=eegnet --model.variant=stock", 77.81, 76.85]
    Signal mixture alone: ["--losses.domain_mixup.embedding=false --losses.contrastive=false", 81.48, 76.99]
    No contrast: ["--losses.contrastive=false", 82.94, 77.12]
    No feature blends: ["--losses.domain_mixup.embedding=false", 82.98, 79.18]
    MACNet: ["", 83.79, 80.00]
  marks:
    CCSP: >-
      The model differs. It blends covariances across subjects, so one model serves them all, where the thesis
      describes CSP with PCA.
    DJDAN: The figure is quoted, and the layer sizes here are our own.
  curves:
    on a tenth of the source:
      - --protocol.train_fraction=0.1
      - {MACNet: [54.68, 67.23]}
    on half of the source:
      - --protocol.train_fraction=0.5
      - {MACNet: [74.53, 77.32], EEGNet with DANN: [62.57, 71.80], ConvNet with DANN: [58.14, 70.02]}

prnet:
  note: F1 is the macro mean. A line of DEAP's that names no target is the mean of arousal and valence.
  configs: {prnet-deap: 32, prnet-seed: 15}
  rows:
    MLP: ["--losses.pairwise_rank=false", 59.09, 74.80]
    PRNet: ["", 59.51, 76.98]
  scores:
    prnet-deap:
      MLP: {arousal accuracy: 60.49, arousal F1: 51.94, valence accuracy: 57.69, valence F1: 54.61}
      PRNet: {arousal accuracy: 60.60, arousal F1: 53.25, valence accuracy: 58.42, valence F1: 55.57}
    prnet-seed:
      MLP: {F1: 72.79}
      PRNet: {F1: 75.51}
