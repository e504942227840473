# eegdg's defaults, their peers and six papers' methods on public recordings. See docs/benchmark.md.
# Where a default's settings were chosen on some of a set's people, those train and only the others are tested.
title: eegdg on public data
seeds: [0]

datasets:
  physionet: [data/physionet, configs/physionet-split.yaml]
  physionet-cue-free: [data/physionet-cue-free, configs/physionet-split.yaml]
  iv2b:
    config: &iv2b
      task: imagery
      data:
        path: "${oc.env:MNE_DATA}/iv2b/B{subject:2}{session:2}?.mat"
        layout: {signal: "data(time, channel, trial)", labels: label, sfreq: 250, channels: [C3, Cz, C4]}
        events: {1: left_hand, 2: right_hand}
        reference: null
    data: {sessions: 4-5}  # settings were chosen on sessions 1-3
  iv2b-new-day:
    config: *iv2b
    protocol: {name: cross_session, test: 4-5}

  guess-the-number:
    config: tasks/p300
    data: {path: "${oc.env:MNE_DATA}/eegdg-trials/guess-the-number.csv"}
    protocol: {test: [2, 4, 6, 8, 10, 12, 14, 16, 18, 20]}
  muse-p300:
    config: &muse-p300
      task: p300
      data: {path: "${oc.env:MNE_DATA}/eegdg-trials/muse-p300.csv", events: {1: nontarget, 2: target}}
  muse-p300-new-day:
    config: *muse-p300
    data: {subjects: 1-3}  # the others have one session
    protocol: {name: cross_session}
  muse-n170:
    config: &muse-n170
      task: p300
      data: {path: "${oc.env:MNE_DATA}/eegdg-trials/muse-n170.csv", events: {1: house, 2: face}}
      metric: auroc
  muse-n170-new-day:
    config: *muse-n170
    data: {subjects: [3]}  # the only other person with several sessions has one trial in the last
    protocol: {name: cross_session}

  ssvep-exo:
    config: tasks/ssvep
    data: {path: "${oc.env:MNE_DATA}/eegdg-trials/ssvep-exo.csv", unit: mV, classes: ["13", "17", "21", rest]}
    protocol: {test: 7-12}
  ssvep-mtc-aic3:
    config: &mtc
      task: ssvep
      data: {path: "${oc.env:MNE_DATA}/eegdg-trials/ssvep-mtc-aic3.csv", classes: ["7", "8", "10", "13"]}
    protocol: {test: [2, 8, 10, 12, 16, 18, 22, 24, 26, 34]}
  ssvep-mtc-aic3-new-day:
    config: *mtc
    data: {subjects: [2, 8, 10, 12, 16, 18, 22, 24]}
    protocol: {name: cross_session}

  eegmat:
    config: tasks/diagnosis
    data: {path: "${oc.env:MNE_DATA}/eegdg-trials/eegmat.csv"}
    protocol: {test: [2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30, 32, 34, 36]}
  depression-mumtaz:
    config: tasks/diagnosis
    data: {path: "${oc.env:MNE_DATA}/eegdg-trials/depression-mumtaz.csv", channels: common}
    protocol:
      test: [2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28,
             102, 104, 106, 110, 112, 114, 116, 118, 120, 122, 124, 126, 128, 130, 132]
  anaesthesia-bis:
    config: tasks/regression
    data:
      path: "${oc.env:MNE_DATA}/anaesthesia-bis/case{subject}.mat"
      layout: {sfreq: 125, channels: [Fpz]}
      target: bis
      missing: -1
    metric: r  # so that every score of the table is at most 1, and higher is better

  sleep-dreams:
    config: &dreams
      task: sleep
      data:
        path: "${oc.env:MNE_DATA}/eegdg-trials/sleep-dreams/{subject}.npz"
        annotations: "${oc.env:MNE_DATA}/sleep-dreams/Hypnogram_excerpt{subject}.txt"
        events: {5: W, 3: N1, 2: N2, 1: N3, 0: N3, 4: REM}
      protocol: {folds: loso}
  sleep-dreams-20s:  # in the epochs in which it was scored, and without REM, which few of its people reach
    config: *dreams
    data: {sliding: [20, 20], classes: [W, N1, N2, N3]}
  sleep-edf-features:
    config: &sleep-edf
      task: sleep
      data: {path: "${oc.env:MNE_DATA}/eegdg-trials/sleep-edf-features/{subject}-{session}.npz"}
    protocol: {test: [0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30, 32, 34, 36, 38]}
  sleep-edf-features-new-day:
    config: *sleep-edf
    data: {subjects: [0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30, 32, 34, 38]}
    protocol: {name: cross_session}

methods:
  default: null

  default-without-neighbours:
    data: {neighbours: null}
    only: [sleep-edf-features, sleep-edf-features-new-day]

  # The peers. Their names start with `plain-` or `braindecode-`.
  plain-tangent:
    config: configs/plain.yaml
    model: {name: "studies.peers:tangent"}
    only: [physionet, physionet-cue-free, iv2b, iv2b-new-day, eegmat, depression-mumtaz]
  plain-tangent-recentred:
    config: configs/plain.yaml
    preprocess: {align: {name: riemannian, per: session}}
    model: {name: "studies.peers:tangent"}
    only: &imagery [physionet, physionet-cue-free, iv2b, iv2b-new-day]
  plain-csp:
    config: configs/plain.yaml
    model: {name: "studies.peers:csp_lda"}
    only: *imagery
  plain-log-variance:
    config: configs/plain.yaml
    model: {name: "studies.peers:log_variance_lda"}
    only: *imagery
  plain-xdawn:
    config: configs/plain.yaml
    model: {name: "studies.peers:xdawn_tangent"}
    only: &erp [guess-the-number, muse-p300, muse-p300-new-day, muse-n170, muse-n170-new-day]
  plain-erp-covariances:
    config: configs/plain.yaml
    model: {name: "studies.peers:erp_tangent"}
    only: *erp
  plain-lda:
    config: configs/plain.yaml
    model: {name: "studies.peers:lda"}
    only: *erp
  plain-cca:
    config: configs/plain.yaml
    model: {name: "studies.peers:cca", classes: "${data.classes}", rate: "${data.sfreq}"}
    only: &ssvep [ssvep-exo, ssvep-mtc-aic3, ssvep-mtc-aic3-new-day]
  plain-filter-bank:
    config: configs/plain.yaml
    model: {name: "studies.peers:filter_bank_tangent", classes: "${data.classes}", rate: "${data.sfreq}", channels: 8}
    only: *ssvep
  plain-band-power:
    config: configs/plain.yaml
    preprocess:
      band_power: &power {asymmetry: false, bands: [[1, 4], [4, 8], [8, 13], [13, 20], [20, 30], [30, 45]]}
    model: {name: "studies.peers:logistic"}
    only: [eegmat, depression-mumtaz]
  plain-band-power-centred:
    config: configs/plain.yaml
    preprocess: {band_power: *power, centre: {name: "studies.peers:CentreFeatures"}}
    model: {name: "studies.peers:logistic"}
    only: [eegmat]
  plain-band-power-ridge:
    config: configs/plain.yaml
    preprocess: {scale: {name: "studies.peers:ScaleSignal"}, band_power: *power}
    model: {name: "studies.peers:ridge"}
    only: [anaesthesia-bis]
  plain-sleep-bands:
    config: configs/plain.yaml
    preprocess:
      band_power: {asymmetry: false, segment: 4, bands: [[0.5, 4], [4, 8], [8, 12], [12, 16], [16, 25]]}
    model: {name: "studies.peers:logistic", balanced: false}
    only: [sleep-dreams, sleep-dreams-20s]
  plain-logistic:
    config: configs/plain.yaml
    model: {name: "studies.peers:logistic", balanced: false}
    only: [sleep-edf-features, sleep-edf-features-new-day]
  braindecode-eegnet:
    config: configs/braindecode.yaml
    model: {name: eegnet, variant: stock}
    only: &signals [physionet, physionet-cue-free, iv2b, iv2b-new-day, guess-the-number, muse-p300, muse-p300-new-day,
                    muse-n170, muse-n170-new-day, ssvep-exo, ssvep-mtc-aic3, ssvep-mtc-aic3-new-day, eegmat,
                    depression-mumtaz, anaesthesia-bis, sleep-dreams, sleep-dreams-20s]
  braindecode-shallow:
    config: configs/braindecode.yaml
    model: {name: shallow}
    only: *signals

  # The six papers' methods, and `erm`, the one EEGNet that they are judged against.
  erm:
    config: methods/erm
    only: &papers [physionet, physionet-cue-free, iv2b, iv2b-new-day, guess-the-number, ssvep-exo, eegmat]
  ensemble-curriculum:
    config: [methods/erm, methods/ensemble-curriculum]
    # Its seven members need seven training people, and ssvep-exo has six.
    only: [physionet, physionet-cue-free, iv2b, iv2b-new-day, guess-the-number, eegmat]
  covmix: {config: methods/covmix, only: *imagery}  # the other tasks do not align by one matrix
  recombine:
    config: methods/recombine
    # It aligns each run, which would remove the class from a run of eegmat.
    only: [physionet, physionet-cue-free, iv2b, iv2b-new-day, guess-the-number, ssvep-exo]
  knife: {config: methods/knife, only: *papers}
  macnet: {config: methods/macnet, only: *papers}
  prnet:
    config: methods/prnet
    only: &band-power [physionet, physionet-cue-free, iv2b, iv2b-new-day, eegmat]
  prnet-no-rank: {config: methods/prnet, losses: {pairwise_rank: false}, only: *band-power}
