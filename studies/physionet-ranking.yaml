# Every motor-imagery config as it is shipped, on 36 new people of PhysioNet. See docs/benchmark.md.
title: Methods on PhysioNet
seeds: [0]

datasets:
  physionet: [data/physionet, configs/physionet-split.yaml]

methods:
  erm: methods/erm
  adabn: methods/adabn
  andmask: methods/andmask
  bagging: methods/bagging
  ccsp: methods/ccsp
  channel-dropout: methods/channel-dropout
  coral: methods/coral
  covmix: methods/covmix
  csp: methods/csp
  dann: methods/dann
  dann-target: methods/dann-target
  djdan: methods/djdan
  ensemble-curriculum: methods/ensemble-curriculum
  ensemble-curriculum-similar: methods/ensemble-curriculum-similar
  fbcsp: methods/fbcsp
  groupdro: methods/groupdro
  knife: methods/knife
  knife-paper: methods/knife-paper
  macnet: methods/macnet
  mcc: methods/mcc
  mdm: methods/mdm
  mean-teacher: methods/mean-teacher
  min2net: methods/min2net
  mirror: methods/mirror
  mirror-average: methods/mirror-average
  mirror-multiscale: methods/mirror-multiscale
  mixstyle: methods/mixstyle
  mixup: methods/mixup
  mldg: methods/mldg
  mmd: methods/mmd
  multiscale: methods/multiscale
  phase-surrogate: methods/phase-surrogate
  prnet: methods/prnet
  recombine: methods/recombine
  recombine-finetuned: methods/recombine-finetuned
  recommended: methods/recommended
  recommended-broadband: methods/recommended-broadband
  recommended-strict: methods/recommended-strict
  rsc: methods/rsc
  running-alignment: methods/running-alignment
  sam: methods/sam
  separate-models: methods/separate-models
  sma: methods/sma
  spdnet: methods/spdnet
  t-time: methods/t-time
  tangent-space: methods/tangent-space
  tent: methods/tent
  time-mask: methods/time-mask
  time-shift: methods/time-shift
  tsmnet: methods/tsmnet
  vrex: methods/vrex
